// mpi-steps SECONDS FRACTION: steps that end in a barrier. Every rank but the first works for only that fraction of each.
#include <mpi.h>
#include <stdlib.h>

int main(int argc, char **argv) {
  int rank;
  MPI_Init(&argc, &argv);
  MPI_Comm_rank(MPI_COMM_WORLD, &rank);
  for (int step = 0; step < 10 * atof(argv[1]); step++) {
    for (double end = MPI_Wtime() + 0.1 * (rank ? atof(argv[2]) : 1); MPI_Wtime() < end;)
      for (volatile int i = 0; i < 100000; i++) continue;
    MPI_Barrier(MPI_COMM_WORLD);
  }
  return MPI_Finalize();
}
