// phases MEBIBYTES exit|exec|leave: fills that many small pages, prints a line and waits for one. Then it exits,
// becomes `sleep`, or ends only its first thread while a second spins.
#include <pthread.h>

#include "numa.h"

static void *spin(void *unused) {
  for (;;) continue;
  return unused;
}

int main(int argc, char **argv) {
  if (argc < 3) errx(2, "usage: phases MEBIBYTES exit|exec|leave");
  long bytes = atol(argv[1]) * MIB;
  char *array = map_guarded(bytes), line;
  madvise(array, bytes, MADV_NOHUGEPAGE);
  touch(array, bytes);
  pthread_t thread;
  if (has_word(argv, "leave")) pthread_create(&thread, NULL, spin, NULL);
  dprintf(1, "ready\n");
  if (read(0, &line, 1) < 0) err(1, "read");
  if (has_word(argv, "exec")) execlp("sleep", "sleep", "600", NULL);
  if (has_word(argv, "leave")) pthread_exit(NULL);
}
