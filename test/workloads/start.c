// start [SECONDS]: prints its local rank and the CPU mask that it began with. With SECONDS it then runs an OpenMP team,
// sized as the runtime sees fit, through short parallel loops for that long, and prints the team's size and its last mask.
#include <omp.h>

#include "numa.h"

int main(int argc, char **argv) {
  const char *rank = local_rank();
  dprintf(1, "rank %s on %s\n", rank, cpus_allowed());
  if (argc < 2) return 0;
  for (double began = now(); now() - began < atof(argv[1]);) {
#pragma omp parallel
    for (volatile int i = 0; i < 100000; i++) continue;
  }
  dprintf(1, "rank %s ends with %d threads on %s\n", rank, omp_get_max_threads(), cpus_allowed());
}
