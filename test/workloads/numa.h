// What the lab's workloads share. They ask the kernel where things are, never dino.
#include <err.h>
#include <linux/mempolicy.h>
#include <sched.h>
#include <stdio.h>
#include <stdlib.h>
#include <string.h>
#include <sys/mman.h>
#include <sys/syscall.h>
#include <time.h>
#include <unistd.h>

#define MIB (1L << 20)
#define PAGE 4096L
#define MAX_NODES 8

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
static inline void touch_on_node(char *start, long bytes, int node) {
  int mode;
  unsigned long before = 0, wanted = 1UL << node;
  syscall(SYS_get_mempolicy, &mode, &before, 64, NULL, 0);
  syscall(SYS_set_mempolicy, MPOL_PREFERRED, &wanted, 64);
  touch(start, bytes);
  syscall(SYS_set_mempolicy, mode, &before, 64);
}

static inline void sweep(const char *start, long bytes) {
  for (long at = 0; at < bytes; at += 256) (void)*(const volatile char *)(start + at);
}

// The share of a range that is on `node`, from one page in every 256 KiB.
static inline double share_on_node(pid_t pid, char *start, long bytes, int node) {
  long count = bytes / (MIB / 4), found = 0;
  void *pages[count];
  int nodes[count];
  for (long i = 0; i < count; i++) pages[i] = start + i * (MIB / 4);
  if (syscall(SYS_move_pages, pid, count, pages, NULL, nodes, 0)) err(1, "move_pages");
  for (long i = 0; i < count; i++) found += nodes[i] == node;
  return (double)found / count;
}

// Everything that the kernel has migrated since boot, whoever asked for it.
static inline double migrated_mib(void) {
  char name[64];
  long pages;
  FILE *vmstat = fopen("/proc/vmstat", "r");
  while (fscanf(vmstat, "%63s %ld", name, &pages) == 2 && strcmp(name, "pgmigrate_success")) continue;
  fclose(vmstat);
  return (double)pages * PAGE / MIB;
}
