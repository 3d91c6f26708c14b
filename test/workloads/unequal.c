// unequal HUNGRY SECONDS: one rank, which binds nothing. On each host the first HUNGRY ranks keep reading 48 MiB that they
// touch where they start, and the others only spin. Each prints its first mask, and then twice a second a hungry one
// prints its node and how much of its memory is there.
#include "numa.h"

int main(int argc, char **argv) {
  if (argc != 3 || !local_rank()) errx(2, "usage, under mpirun or srun: unequal HUNGRY SECONDS");
  int rank = atoi(local_rank()), is_hungry = rank < atoi(argv[1]);
  dprintf(1, "rank %d on %s\n", rank, cpus_allowed());
  long bytes = 48 * MIB;
  char *data = map_guarded(bytes);
  if (is_hungry) touch(data, bytes);
  double began = now(), moved_before = migrated_mib();
  for (double next = began; now() - began < atof(argv[2]);) {
    if (!is_hungry) {
      for (volatile int i = 0; i < 2000000; i++) continue;
      continue;
    }
    sweep(data, bytes);
    if (now() < next) continue;
    next += 0.5;
    int node = current_node();
    dprintf(1, "{\"seconds\":%.1f,\"rank\":%d,\"node\":%d,\"local\":%.3f,\"movedMiB\":%.1f}\n", now() - began, rank, node, shares_of(0, data, bytes).on[node], migrated_mib() - moved_before);
  }
}
