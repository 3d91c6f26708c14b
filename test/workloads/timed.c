// timed sweep MEBIBYTES PASSES huge|small: prints the seconds that so many passes over that much memory took.
// timed spawn SECONDS: starts 1000 processes a second, each of which exits at once, and prints the mean seconds of one.
#include "numa.h"

static double time_sweeps(long bytes, int passes, int huge) {
  char *data = map_guarded(bytes);
  madvise(data, bytes, huge ? MADV_HUGEPAGE : MADV_NOHUGEPAGE);
  touch(data, bytes);
  double began = now();
  while (passes-- > 0) sweep(data, bytes);
  return now() - began;
}

static double time_spawns(int count) {
  double began = now(), spent = 0;
  for (int done = 0; done < count; done++) {
    double start = now();
    if (fork() == 0) _exit(0);
    wait(NULL);
    spent += now() - start;
    double ahead = began + (done + 1) / 1000.0 - now();
    if (ahead > 0) usleep(ahead * 1e6);
  }
  return spent / count;
}

int main(int argc, char **argv) {
  if (argc < 3) errx(2, "usage: see timed.c");
  printf("%.9f\n", argc > 3 ? time_sweeps(atol(argv[2]) * MIB, atoi(argv[3]), has_word(argv, "huge")) : time_spawns(1000 * atoi(argv[2])));
}
