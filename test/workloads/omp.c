// omp serial|parallel|table SECONDS [unbound] [refault] [until-settled]
//
// Eight OpenMP threads keep reading an array of 320 MiB, and a line of JSON is printed every second.
//
//   serial    each reads its own eighth, which the main thread initialised
//   parallel  each reads its own eighth, which it touched first
//   table     all read the first 64 MiB, which the main thread initialised
//   unbound   after a parallel first touch too, the threads are free to roam
//   refault   they also write, and fault on each page in each pass, so that every use has an address sample
//   until-settled  end once nine tenths of every part have been local for 5 s
#include <omp.h>
#include <pthread.h>

#include "numa.h"

#define THREADS 8
#define PART (40 * MIB)
#define TABLE (64 * MIB)

static char *array;
static int table, until_settled;
static volatile int nodes[THREADS], node_changes[THREADS];

static char *start_of(int thread) { return table ? array : array + thread * PART; }

static void *report(void *seconds) {
  for (double began = now(), moved_before = migrated_mib(); now() - began < atof(seconds); sleep(1)) {
    int changes = 0, all_local = 1;
    printf("{\"seconds\":%.1f,\"local\":[", now() - began);
    for (int i = 0; i < THREADS; i++) {
      double local = shares_of(0, start_of(i), table ? TABLE : PART).on[nodes[i]];
      printf("%s%.3f", i ? "," : "", local);
      all_local &= local >= 0.9;
      changes += node_changes[i];
    }
    printf("],\"movedMiB\":%.1f,\"threadMoves\":%d}\n", migrated_mib() - moved_before, changes);
    fflush(stdout);
    if (has_held(until_settled && all_local)) break;
  }
  _exit(0);
}

int main(int argc, char **argv) {
  if (argc < 3) errx(2, "usage: omp serial|parallel|table SECONDS [VARIANT...]");
  int parallel = has_word(argv, "parallel"), refault = has_word(argv, "refault");
  until_settled = has_word(argv, "until-settled");
  table = has_word(argv, "table");
  long bytes = table ? TABLE : PART;
  pthread_t reporter;
  cpu_set_t found;
  sched_getaffinity(0, sizeof found, &found);
  array = map_guarded(THREADS * PART);
  if (!parallel) touch_on_node(array, table ? TABLE : THREADS * PART, 0);

#pragma omp parallel num_threads(THREADS)
  {
    // A parallel first touch is of use only to threads that stay put, so that variant keeps its binding.
    int me = omp_get_thread_num();
    run_on_cpu(me);
    if (parallel) touch(start_of(me), PART);
    nodes[me] = current_node();
    if (!parallel || has_word(argv, "unbound")) sched_setaffinity(0, sizeof found, &found);
#pragma omp barrier
#pragma omp master
    pthread_create(&reporter, NULL, report, argv[2]);

    for (;;) {
      if (refault && me == 0) write_protect();
      if (refault) touch(start_of(me), bytes);
      for (int pass = 0; pass < 4; pass++) {
        sweep(start_of(me), bytes);
        int node = current_node();
        node_changes[me] += node != nodes[me];
        nodes[me] = node;
      }
    }
  }
}
