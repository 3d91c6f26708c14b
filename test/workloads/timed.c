// timed sweep MEBIBYTES SECONDS huge|small
//   Keeps reading that much memory, and so does a child called twin: the same pages, through page tables of its own.
//   Prints "began", then the CPU time of a pass as a multiple of the twin's, then the seconds that it lost to the twin.
// timed fill MEBIBYTES PASSES START
//   From that second of the epoch, touches that much in small pages, and reads it so many times. Prints the CPU seconds of each.
// timed spawn SECONDS
//   Starts 1000 processes a second, each of which exits at once.
#include <sys/prctl.h>

#include "numa.h"

static double cpu_seconds(void) {
  struct timespec t;
  clock_gettime(CLOCK_PROCESS_CPUTIME_ID, &t);
  return t.tv_sec + t.tv_nsec / 1e9;
}

static void race_twin(long bytes, int seconds, int huge) {
  struct { volatile int ready[2]; volatile double pass[2]; } *both =
      mmap(NULL, PAGE, PROT_READ | PROT_WRITE, MAP_SHARED | MAP_ANONYMOUS, -1, 0);
  char *data = map_guarded(bytes);
  madvise(data, bytes, huge ? MADV_HUGEPAGE : MADV_NOHUGEPAGE);
  touch(data, bytes);
  int is_twin = fork() == 0;
  if (is_twin) prctl(PR_SET_NAME, "twin");
  // A first pass after a fork is slow. The one that waits for the other's sleeps, so that dino does not probe it yet.
  if (!is_twin) while (!both->ready[1]) usleep(1000);
  sweep(data, bytes);
  both->ready[is_twin] = 1;
  while (!both->ready[0]) usleep(1000);

  if (!is_twin) dprintf(1, "began\n");
  double began = cpu_seconds();
  long passes = 0;
  for (double end = now() + seconds; now() < end; passes++) sweep(data, bytes);
  both->pass[is_twin] = (cpu_seconds() - began) / passes;
  if (is_twin) _exit(0);
  wait(NULL);
  printf("%.6f\n%.3f\n", both->pass[0] / both->pass[1], (both->pass[0] - both->pass[1]) * passes);
}

static void fill(long bytes, int passes, time_t start) {
  char *data = map_guarded(bytes);
  madvise(data, bytes, MADV_NOHUGEPAGE);
  // Two copies start together, and so draw their pages from the same free ones.
  while (time(NULL) < start) usleep(1000);
  double began = cpu_seconds();
  touch(data, bytes);
  double touched = cpu_seconds();
  while (passes-- > 0) sweep(data, bytes);
  printf("%.4f %.4f\n", touched - began, cpu_seconds() - touched);
}

static void spawn_steadily(int count) {
  srand48(getpid());
  double began = now();
  for (int done = 0; done < count; done++) {
    // With fork, a slow machine cannot keep the rate.
    if (vfork() == 0) _exit(0);
    wait(NULL);
    // At random within its millisecond: of two copies in step, the first to wake would always find the caches cold.
    double ahead = began + (done + 1 + drand48()) / 1000 - now();
    if (ahead > 0) usleep(ahead * 1e6);
  }
}

int main(int argc, char **argv) {
  if (argc < 3) errx(2, "usage: see timed.c");
  if (has_word(argv, "fill")) fill(atol(argv[2]) * MIB, atoi(argv[3]), atol(argv[4]));
  else if (argc > 3) race_twin(atol(argv[2]) * MIB, atoi(argv[3]), has_word(argv, "huge"));
  else spawn_steadily(1000 * atoi(argv[2]));
}
