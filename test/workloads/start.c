// start [SECONDS]: prints its local rank and the CPU mask that it began with. With SECONDS it then runs an OpenMP team,
// sized as the runtime sees fit, through short parallel loops for that long, and prints the team's size and its last mask.
#include <omp.h>

#include "numa.h"

static const char *cpus_allowed(void) {
  static char list[4096];
  char line[sizeof list];
  FILE *status = fopen("/proc/self/status", "r");
  while (fgets(line, sizeof line, status) && sscanf(line, "Cpus_allowed_list: %s", list) != 1) continue;
  fclose(status);
  return list;
}

int main(int argc, char **argv) {
  const char *variables[] = {"LOCAL_RANK", "OMPI_COMM_WORLD_LOCAL_RANK", "MPI_LOCALRANKID", "PALS_LOCAL_RANKID",
                             "FLUX_TASK_LOCAL_ID", "SLURM_LOCALID"}, *rank = NULL;
  for (unsigned i = 0; i < sizeof variables / sizeof *variables && !rank; i++) rank = getenv(variables[i]);
  dprintf(1, "rank %s on %s\n", rank, cpus_allowed());
  if (argc < 2) return 0;
  for (double began = now(); now() - began < atof(argv[1]);) {
#pragma omp parallel
    for (volatile int i = 0; i < 100000; i++) continue;
  }
  dprintf(1, "rank %s ends with %d threads on %s\n", rank, omp_get_max_threads(), cpus_allowed());
}
