// What the lab's workloads share. They ask the kernel where things are, never dino.
#include <err.h>
#include <linux/mempolicy.h>
#include <sched.h>
#include <stdio.h>
#include <stdlib.h>
#include <string.h>
#include <sys/mman.h>
#include <sys/syscall.h>
#include <sys/wait.h>
#include <time.h>
#include <unistd.h>

#define MIB (1L << 20)
#define PAGE 4096L
#define NODES 5

static inline double now(void) {
  struct timespec t;
  clock_gettime(CLOCK_MONOTONIC, &t);
  return t.tv_sec + t.tv_nsec / 1e9;
}

static inline int current_node(void) {
  unsigned cpu, node;
  syscall(SYS_getcpu, &cpu, &node, NULL);
  return node;
}

// Pins the caller to one CPU, or with the nearest allowed one below it.
static inline void run_on_cpu(int cpu) {
  for (; cpu >= 0; cpu--) {
    cpu_set_t set;
    CPU_ZERO(&set);
    CPU_SET(cpu, &set);
    if (sched_setaffinity(0, sizeof set, &set) == 0) return;
  }
}

// A mapping of its own, aligned for huge pages. The guards keep it from merging with its neighbours.
static inline char *map_guarded(long bytes) {
  char *area = mmap(NULL, bytes + 4 * MIB, PROT_NONE, MAP_PRIVATE | MAP_ANONYMOUS, -1, 0);
  if (area == MAP_FAILED) err(1, "mmap");
  char *start = (char *)(((long)area + 2 * MIB) & -(2 * MIB));
  if (mprotect(start, bytes, PROT_READ | PROT_WRITE)) err(1, "mprotect");
  return start;
}

static inline void touch(char *start, long bytes) {
  for (long at = 0; at < bytes; at += PAGE) start[at] = 1;
}

// Touches memory so that it lands on `node`, and leaves the caller's memory policy as it was.
// This stands for a first touch on that node, which interleaving overrides.
static inline void touch_on_node(char *start, long bytes, int node) {
  int mode;
  unsigned long before = 0, wanted = 1UL << node;
  syscall(SYS_get_mempolicy, &mode, &before, 64, NULL, 0);
  if (mode != MPOL_INTERLEAVE) syscall(SYS_set_mempolicy, MPOL_PREFERRED, &wanted, 64);
  touch(start, bytes);
  syscall(SYS_set_mempolicy, mode, &before, 64);
}

static inline void sweep(const char *start, long bytes) {
  for (long at = 0; at < bytes; at += 256) (void)*(const volatile char *)(start + at);
}

// Reads at random, as many times as a sweep would.
static inline void scatter(const char *start, long bytes) {
  static __thread unsigned long x;
  for (long left = bytes / 256; left > 0; left--) {
    x = x * 6364136223846793005UL + 1442695040888963407UL;
    (void)*(const volatile char *)(start + (x >> 20) % bytes);
  }
}

struct shares {
  double on[NODES];
};

// The share of a range that is on each node, from one page in every MiB. A page in flight counts for none.
static inline struct shares shares_of(pid_t pid, char *start, long bytes) {
  long count = bytes / MIB;
  void *pages[count];
  int nodes[count];
  struct shares shares = {{0}};
  for (long i = 0; i < count; i++) pages[i] = start + i * MIB;
  if (syscall(SYS_move_pages, pid, count, pages, NULL, nodes, 0)) err(1, "move_pages");
  for (long i = 0; i < count; i++) if (nodes[i] >= 0 && nodes[i] < NODES) shares.on[nodes[i]] += 1.0 / count;
  return shares;
}

// Whether a condition that is checked again and again has now held for five seconds.
static inline int has_held(int condition) {
  static double since;
  if (!condition || !since) since = condition ? now() : 0;
  return since && now() - since >= 5;
}

// The lab makes this file when a test has seen enough: see test/lab/guest.ts.
static inline int is_told_to_stop(void) { return access("/run/lab-stop", F_OK) == 0; }

static inline int has_word(char **words, const char *word) {
  while (*words && strcmp(*words, word)) words++;
  return *words != NULL;
}

// Everything that the kernel has migrated since boot, whoever asked for it.
static inline double migrated_mib(void) {
  char name[64];
  long pages;
  FILE *vmstat = fopen("/proc/vmstat", "r");
  while (fscanf(vmstat, "%63s %ld", name, &pages) == 2 && strcmp(name, "pgmigrate_success")) continue;
  fclose(vmstat);
  return (double)pages * getpagesize() / MIB;
}

static inline const char *cpus_allowed(void) {
  static char list[4096];
  char line[sizeof list];
  FILE *status = fopen("/proc/self/status", "r");
  while (fgets(line, sizeof line, status) && sscanf(line, "Cpus_allowed_list: %s", list) != 1) continue;
  fclose(status);
  return list;
}

static inline const char *local_rank(void) {
  const char *variables[] = {"LOCAL_RANK", "OMPI_COMM_WORLD_LOCAL_RANK", "MPI_LOCALRANKID", "PALS_LOCAL_RANKID",
                             "FLUX_TASK_LOCAL_ID", "SLURM_LOCALID"}, *rank = NULL;
  for (unsigned i = 0; i < sizeof variables / sizeof *variables && !rank; i++) rank = getenv(variables[i]);
  return rank;
}
