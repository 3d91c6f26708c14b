// team THREADS MEBIBYTES [HUNGRY]: one rank of a hybrid job. Its threads all keep reading one array of that size, or
// only spin if it is 0. Under MPI only the first HUNGRY ranks have the array. Each that has one prints a line of
// JSON twice a second: where its threads run, and the share of the array that is local to them. Built with MPI, its first
// thread also exchanges a message with the other ranks each time. With TEAM_FROM_CPU set, the array is touched on that CPU,
// and the threads start on it and the next ones, as the scheduler may start them. They are not bound there.
#include <pthread.h>

#ifdef WITH_MPI
#include <mpi.h>
#endif

#include "numa.h"

#define MOST_THREADS 8

static char *array;
static long bytes;
static volatile int nodes[MOST_THREADS];

static void start_on(int index) {
  cpu_set_t found;
  if (!getenv("TEAM_FROM_CPU") || sched_getaffinity(0, sizeof found, &found)) return;
  run_on_cpu((atoi(getenv("TEAM_FROM_CPU")) + index) % CPU_COUNT(&found));
  sched_setaffinity(0, sizeof found, &found);
}

static void *work(void *node) {
  start_on((volatile int *)node - nodes);
  for (;;) {
    *(volatile int *)node = current_node();
    if (bytes) sweep(array, bytes);
    else for (volatile int i = 0; i < 200000; i++) continue;
  }
  return NULL;
}

int main(int argc, char **argv) {
  int threads = argc > 2 ? atoi(argv[1]) : 0;
  if (threads < 1 || threads > MOST_THREADS) errx(2, "usage: team THREADS MEBIBYTES [HUNGRY]");
  int rank = 0;
#ifdef WITH_MPI
  int provided;
  MPI_Init_thread(&argc, &argv, MPI_THREAD_FUNNELED, &provided);
  MPI_Comm_rank(MPI_COMM_WORLD, &rank);
#endif
  if (argc < 4 || rank < atoi(argv[3])) bytes = atol(argv[2]) * MIB;
  start_on(0);
  if (bytes) touch(array = map_guarded(bytes), bytes);
  pthread_t thread;
  for (int i = 0; i < threads; i++) {
    nodes[i] = current_node();
    pthread_create(&thread, NULL, work, (void *)&nodes[i]);
  }
  for (double began = now();; usleep(500000)) {
#ifdef WITH_MPI
    MPI_Request request;
    MPI_Ibarrier(MPI_COMM_WORLD, &request);
    for (int done = 0; MPI_Test(&request, &done, MPI_STATUS_IGNORE), !done;) usleep(100000);
#endif
    if (!bytes) continue;
    struct shares shares = shares_of(0, array, bytes);
    double local = 0;
    for (int i = 0; i < threads; i++) local += shares.on[nodes[i]] / threads;
    dprintf(1, "{\"seconds\":%.1f,\"process\":%d,\"node\":%d,\"local\":[%.3f]}\n", now() - began, getpid(), nodes[0], local);
  }
}
