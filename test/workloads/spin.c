// spin THREADS SECONDS: that many threads want a CPU all the time, and give way to anything else.
#include <pthread.h>
#include <sys/resource.h>

#include "numa.h"

static pthread_barrier_t all_started;

static void *spin(void *unused) {
  setpriority(PRIO_PROCESS, gettid(), 19);
  pthread_barrier_wait(&all_started);
  for (;;) continue;
  return unused;
}

int main(int argc, char **argv) {
  if (argc < 3) errx(2, "usage: spin THREADS SECONDS");
  pthread_t thread;
  pthread_barrier_init(&all_started, NULL, atoi(argv[1]));
  for (int i = 0; i < atoi(argv[1]); i++) {
    if (pthread_create(&thread, NULL, spin, NULL)) errx(1, "cannot start thread %d", i);
  }
  sleep(atoi(argv[2]));
}
