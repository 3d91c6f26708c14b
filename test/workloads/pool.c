// pool SECONDS [--threads N]: an OpenMP team that computes for so long. Like GROMACS, it refuses an OMP_NUM_THREADS that
// disagrees with its option.
#include <omp.h>

#include "numa.h"

int main(int argc, char **argv) {
  const char *variable = getenv("OMP_NUM_THREADS");
  if (argc == 4 && variable && atoi(variable) != atoi(argv[3])) errx(1, "--threads and OMP_NUM_THREADS disagree");
  if (argc == 4) omp_set_num_threads(atoi(argv[3]));
  double end = now() + atof(argv[1]);
#pragma omp parallel
  while (now() < end)
    for (volatile int i = 0; i < 100000; i++) continue;
}
