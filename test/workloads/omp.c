// omp serial|parallel|table|mixed SECONDS [bound] [unbound] [never-bound] [random] [until-settled]
//
// Eight OpenMP threads keep reading an array of 384 MiB, and a line of JSON is printed twice a second.
//
//   serial    each reads its own eighth, which the main thread initialised
//   parallel  each reads its own eighth, which it touched first
//   table     all read the first 64 MiB, which the main thread initialised
//   mixed     as parallel and unbound, but only the four on nodes 0 and 1 read, and the others only compute
//   bound     each thread keeps a CPU of its own, as with OMP_PROC_BIND
//   unbound   after a parallel first touch too, the threads are free to roam
//   never-bound  they first touch their parts wherever the kernel has started them
//   random    they read at random, and the pages are small
//   until-settled  end once nine tenths of every part have been local for 5 s, with as many readers on each node
#include <omp.h>
#include <pthread.h>

#include "numa.h"

#define THREADS 8
#define PART (48 * MIB)
#define TABLE (64 * MIB)

static char *array;
static int table, until_settled, readers = THREADS;
static volatile int nodes[THREADS], node_changes[THREADS];

static char *start_of(int thread) { return table ? array : array + thread * PART; }

static void *report(void *seconds) {
  for (double began = now(), moved_before = migrated_mib(); now() - began < atof(seconds); usleep(500000)) {
    int changes = 0, all_local = 1, on_node[NODES] = {0};
    double hot_on[NODES] = {0};
    printf("{\"seconds\":%.1f,\"local\":[", now() - began);
    for (int i = 0; i < readers; i++) {
      struct shares part = shares_of(0, start_of(i), table ? TABLE : PART);
      double local = part.on[nodes[i]];
      for (int node = 0; node < NODES; node++) hot_on[node] += part.on[node] / readers;
      printf("%s%.3f", i ? "," : "", local);
      all_local &= local >= 0.9 && ++on_node[nodes[i]] <= readers / 4;
      changes += node_changes[i];
    }
    printf("],\"nodes\":[");
    for (int i = 0; i < readers; i++) printf("%s%d", i ? "," : "", nodes[i]);
    printf("],\"hotOn\":[");
    for (int node = 0; node < NODES; node++) printf("%s%.3f", node ? "," : "", hot_on[node]);
    printf("],\"movedMiB\":%.1f,\"threadMoves\":%d}\n", migrated_mib() - moved_before, changes);
    fflush(stdout);
    if (has_held(until_settled && all_local) || is_told_to_stop()) break;
  }
  _exit(0);
}

int main(int argc, char **argv) {
  if (argc < 3) errx(2, "usage: omp serial|parallel|table|mixed SECONDS [VARIANT...]");
  int mixed = has_word(argv, "mixed"), parallel = mixed || has_word(argv, "parallel"), is_random = has_word(argv, "random");
  int bound = has_word(argv, "bound"), is_free = !bound && has_word(argv, "never-bound");
  int roams = !bound && !is_free && (!parallel || mixed || has_word(argv, "unbound"));
  if (mixed) readers = THREADS / 2;
  until_settled = has_word(argv, "until-settled");
  table = has_word(argv, "table");
  long bytes = table ? TABLE : PART;
  pthread_t reporter;
  cpu_set_t found;
  sched_getaffinity(0, sizeof found, &found);
  array = map_guarded(THREADS * PART);
  if (is_random) madvise(array, THREADS * PART, MADV_NOHUGEPAGE);
  if (!parallel) touch_on_node(array, table ? TABLE : THREADS * PART, 0);

#pragma omp parallel num_threads(THREADS)
  {
    // A parallel first touch is of use only to threads that stay put, so that variant keeps its binding.
    int me = omp_get_thread_num();
    if (!is_free) run_on_cpu(me);
    if (parallel && me < readers) touch(start_of(me), PART);
    nodes[me] = current_node();
    if (roams) sched_setaffinity(0, sizeof found, &found);
#pragma omp barrier
#pragma omp master
    pthread_create(&reporter, NULL, report, argv[2]);

    for (;;) {
      if (me >= readers) for (volatile int i = 0; i < 200000; i++) continue;
      else if (is_random) scatter(start_of(me), bytes);
      else sweep(start_of(me), bytes);
      int node = current_node();
      node_changes[me] += node != nodes[me];
      nodes[me] = node;
    }
  }
}
