// idle THREADS: starts that many sleeping threads, then prints a line.
#include <pthread.h>

#include "numa.h"

static void *rest(void *unused) { return pause(), unused; }

int main(int argc, char **argv) {
  pthread_t thread;
  for (int i = 0; argc > 1 && i < atoi(argv[1]); i++) {
    if (pthread_create(&thread, NULL, rest, NULL)) errx(1, "cannot start thread %d", i);
  }
  dprintf(1, "ready\n");
  pause();
}
