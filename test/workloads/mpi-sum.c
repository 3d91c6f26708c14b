// mpi-sum SECONDS: every rank streams through 64 MiB between reductions; rank 0 prints a sum that depends on all.
#include <mpi.h>

#include "numa.h"

int main(int argc, char **argv) {
  int rank, size, sum, more = 1;
  MPI_Init(&argc, &argv);
  MPI_Comm_rank(MPI_COMM_WORLD, &rank);
  MPI_Comm_size(MPI_COMM_WORLD, &size);
  char *data = map_guarded(64 * MIB);
  touch(data, 64 * MIB);
  for (double began = now(); more; MPI_Bcast(&more, 1, MPI_INT, 0, MPI_COMM_WORLD)) {
    sweep(data, 64 * MIB);
    more = now() - began < atof(argv[1]);
  }
  MPI_Reduce(&rank, &sum, 1, MPI_INT, MPI_SUM, 0, MPI_COMM_WORLD);
  if (rank == 0) printf("ranks=%d sum=%d\n", size, sum);
  return MPI_Finalize();
}
