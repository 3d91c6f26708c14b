// team THREADS MEBIBYTES [HUNGRY]: one rank of a hybrid job. Its OpenMP threads all keep reading one array of that size,
// or only spin if it is 0. Under MPI only the first HUNGRY ranks have the array. Each that has one prints a line of
// JSON twice a second: where its threads run, and the share of the array that is local to each. Built with MPI, it
// also exchanges a message with the other ranks each time. With TEAM_FROM_CPU set, the array is touched on that CPU,
// and the threads start on it and the next ones, as the scheduler may start them. They are not bound there.
#include <omp.h>
#include <pthread.h>

#ifdef WITH_MPI
#include <mpi.h>
#endif

#include "numa.h"

#define MOST_THREADS 8

static char *array;
static long bytes;
static int threads, rank;
static double moved_before;
static volatile int nodes[MOST_THREADS];

static void start_on(int index) {
  cpu_set_t found;
  if (!getenv("TEAM_FROM_CPU") || sched_getaffinity(0, sizeof found, &found)) return;
  run_on_cpu((atoi(getenv("TEAM_FROM_CPU")) + index) % CPU_COUNT(&found));
  sched_setaffinity(0, sizeof found, &found);
}

static int should_stop(void) {
  int stop = is_told_to_stop();
#ifdef WITH_MPI
  MPI_Request request;
  MPI_Iallreduce(MPI_IN_PLACE, &stop, 1, MPI_INT, MPI_MAX, MPI_COMM_WORLD, &request);
  for (int done = 0; MPI_Test(&request, &done, MPI_STATUS_IGNORE), !done;) usleep(100000);
#endif
  return stop;
}

static void print_line(double seconds) {
  struct shares shares = shares_of(0, array, bytes);
  char local[16 * MOST_THREADS] = "", places[16 * MOST_THREADS] = "";
  for (int i = 0; i < threads; i++) {
    int node = nodes[i];
    sprintf(strchr(local, 0), "%s%.3f", i ? "," : "", shares.on[node]);
    sprintf(strchr(places, 0), "%s%d", i ? "," : "", node);
  }
  dprintf(1, "{\"seconds\":%.1f,\"process\":%d,\"rank\":%d,\"local\":[%s],\"nodes\":[%s],\"movedMiB\":%.1f}\n", seconds,
          getpid(), rank, local, places, migrated_mib() - moved_before);
}

static void *report(void *unused) {
  for (double began = now(); !should_stop(); usleep(500000))
    if (bytes) print_line(now() - began);
#ifdef WITH_MPI
  // The launcher takes an exit without this for a failure.
  MPI_Finalize();
#endif
  _exit(0);
  return unused;
}

int main(int argc, char **argv) {
  threads = argc > 2 ? atoi(argv[1]) : 0;
  if (threads < 1 || threads > MOST_THREADS) errx(2, "usage: team THREADS MEBIBYTES [HUNGRY]");
  rank = local_rank() ? atoi(local_rank()) : 0;
  moved_before = migrated_mib();
#ifdef WITH_MPI
  int provided;
  MPI_Init_thread(&argc, &argv, MPI_THREAD_SERIALIZED, &provided);
  MPI_Comm_rank(MPI_COMM_WORLD, &rank);
#endif
  if (argc < 4 || rank < atoi(argv[3])) bytes = atol(argv[2]) * MIB;
  start_on(0);
  if (bytes) touch(array = map_guarded(bytes), bytes);

#pragma omp parallel num_threads(threads)
  {
    int me = omp_get_thread_num();
    pthread_t reporter;
    start_on(me);
    nodes[me] = current_node();
#pragma omp barrier
#pragma omp master
    pthread_create(&reporter, NULL, report, NULL);
    for (;;) {
      if (bytes) sweep(array, bytes);
      else for (volatile int i = 0; i < 200000; i++) continue;
      nodes[me] = current_node();
    }
  }
}
