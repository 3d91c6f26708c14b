// mix packed|stranded|good|far SECONDS [VARIANT...]
//
// Eight processes for a machine of eight CPUs, two to a node. Four are hungry: each keeps reading 160 MiB
// and holds 160 MiB more that it touched once. Four only spin. They take their starting places, free their
// masks, and the parent prints a line of JSON twice a second.
//
//   packed    two hungry on each of nodes 0 and 1, memory local
//   stranded  one hungry per node, all memory on node 0
//   good      one hungry per node, memory local
//   far       one hungry per node, all memory on node 4
//
//   one-mapping  hot and cold data share a mapping
//   bound        all keep the CPU that they start on, as under a launcher
//   membind      each binds its memory to its node, as numactl --membind does
//   shared       the data is in shared mappings, which no other process maps, and none of it is cold
//   large        each hungry one keeps reading 800 MiB of small pages, and holds no more
//   gpu          the hungry hold /dev/nvidia0 open
//   sparse       each hungry one keeps reading 320 MiB, after 480 MiB of cold data in one mapping of small pages
//   swap         after 12 s, the hungry on nodes 0 and 1 trade roles with the quiet on nodes 2 and 3
//   spike        the same for 3 s only
//   until-spread, until-settled
//                end once the hungry have been apart, or also local, for 5 s
//
// SIGTERM ends it with success.
#include <fcntl.h>
#include <signal.h>
#include <sys/prctl.h>

#include "numa.h"

#define PROCESSES 8
#define HUNGRY 4
#define CHANGE_AT 12

struct process {
  pid_t pid;
  int cpu, memory_node;
  char *hot, *cold;
  volatile int hungry, node, node_changes;
};

static int one_mapping, sparse, bound, membind, shared, large, gpu;
static long data_bytes = 160 * MIB, cold_bytes;
static volatile sig_atomic_t is_told;

static void tell(int signal) { is_told = signal; }

static char *map_data(long bytes) {
  char *start = map_guarded(bytes);
  int flags = MAP_SHARED | MAP_ANONYMOUS | MAP_FIXED;
  if (shared && mmap(start, bytes, PROT_READ | PROT_WRITE, flags, -1, 0) == MAP_FAILED) err(1, "mmap");
  if (large || sparse) madvise(start, bytes, MADV_NOHUGEPAGE);
  return start;
}

static void work(struct process *self, int needs_memory, int ready, int go) {
  cpu_set_t found;
  char byte = 0;
  prctl(PR_SET_PDEATHSIG, SIGKILL);
  prctl(PR_SET_NAME, self->hungry ? "hungry" : "quiet");
  sched_getaffinity(0, sizeof found, &found);
  run_on_cpu(self->cpu);
  unsigned long own_node = 1UL << self->memory_node;
  if (membind && syscall(SYS_set_mempolicy, MPOL_BIND, &own_node, 64)) err(1, "set_mempolicy");
  if (gpu && self->hungry && open("/dev/nvidia0", O_RDONLY) < 0) err(1, "/dev/nvidia0");
  if (needs_memory) {
    self->cold = map_data(one_mapping ? cold_bytes + data_bytes : cold_bytes);
    self->hot = large || shared ? self->cold : one_mapping ? self->cold + cold_bytes : map_data(data_bytes);
    touch_on_node(self->cold, cold_bytes, self->memory_node);
    touch_on_node(self->hot, data_bytes, self->memory_node);
  }
  self->node = current_node();
  if (write(ready, &byte, 1) != 1 || read(go, &byte, 1) != 1) err(1, "barrier");
  if (!bound) sched_setaffinity(0, sizeof found, &found);

  for (long turn = 0;; turn++) {
    char *part = self->hot + turn % 10 * (data_bytes / 10);
    if (self->hungry) sweep(part, data_bytes / 10);
    else for (volatile int i = 0; i < 200000; i++) continue;
    int node = current_node();
    self->node_changes += node != self->node;
    self->node = node;
  }
}

// Returns whether the hungry are apart, each with that share of its hot memory local.
static int report(struct process *all, double seconds, double moved_mib, int swapped, double local) {
  int changes = 0, nodes = 0, all_local = 1;
  double cold_moved = 0, locals[HUNGRY];
  int places[HUNGRY];
  printf("{\"seconds\":%.1f,\"hungry\":[", seconds);
  for (int i = 0; i < HUNGRY; i++) {
    struct process *p = &all[swapped && i < 2 ? i + 6 : i];
    int own = places[i] = p->node;
    printf("%s{\"node\":%d,\"hotOn\":[", i ? "," : "", own);
    struct shares hot = shares_of(p->pid, p->hot, data_bytes);
    for (int node = 0; node < NODES; node++) printf("%s%.3f", node ? "," : "", hot.on[node]);
    printf("]}");
    nodes |= 1 << own;
    all_local &= (locals[i] = hot.on[own]) >= local;
    cold_moved += (1 - shares_of(p->pid, p->cold, cold_bytes).on[p->memory_node]) / HUNGRY;
  }
  for (int i = 0; i < PROCESSES; i++) changes += all[i].node_changes;
  printf("],\"local\":[%.3f,%.3f,%.3f,%.3f],", locals[0], locals[1], locals[2], locals[3]);
  printf("\"nodes\":[%d,%d,%d,%d],", places[0], places[1], places[2], places[3]);
  printf("\"coldMoved\":%.3f,\"movedMiB\":%.1f,\"threadMoves\":%d}\n", cold_moved, moved_mib, changes);
  fflush(stdout);
  return all_local && __builtin_popcount(nodes) == HUNGRY;
}

int main(int argc, char **argv) {
  if (argc < 3) errx(2, "usage: mix packed|stranded|good|far SECONDS [VARIANT...]");
  const char *start = argv[1];
  int swap = has_word(argv, "swap"), spike = has_word(argv, "spike");
  int until_settled = has_word(argv, "until-settled");
  one_mapping = has_word(argv, "one-mapping") || has_word(argv, "sparse");
  sparse = has_word(argv, "sparse");
  bound = has_word(argv, "bound");
  membind = has_word(argv, "membind");
  shared = has_word(argv, "shared");
  large = has_word(argv, "large");
  gpu = has_word(argv, "gpu");
  if (large || sparse) data_bytes = (large ? 800 : 320) * MIB;
  cold_bytes = sparse ? 480 * MIB : data_bytes;
  struct process *all = mmap(NULL, PAGE, PROT_READ | PROT_WRITE, MAP_SHARED | MAP_ANONYMOUS, -1, 0);
  int ready[2], go[2];
  char bytes[PROCESSES] = {0};
  if (pipe(ready) || pipe(go)) err(1, "pipe");

  for (int i = 0; i < PROCESSES; i++) {
    struct process *p = &all[i];
    p->cpu = !strcmp(start, "packed") ? i : i % HUNGRY * 2 + i / HUNGRY;
    p->memory_node = !strcmp(start, "stranded") ? 0 : !strcmp(start, "far") ? 4 : p->cpu / 2;
    p->hungry = i < HUNGRY;
    pid_t pid = fork();
    if (pid == 0) work(p, p->hungry || ((swap || spike) && i >= 6), ready[1], go[0]);
    p->pid = pid;
  }
  for (int i = 0; i < PROCESSES; i++) if (read(ready[0], bytes, 1) != 1) err(1, "barrier");

  signal(SIGTERM, tell);
  double began = now(), moved_before = migrated_mib();
  report(all, 0, 0, 0, 0);
  if (write(go[1], bytes, PROCESSES) != PROCESSES) err(1, "barrier");
  while (now() - began < atof(argv[2]) && !is_told && !is_told_to_stop()) {
    usleep(500000);
    double seconds = now() - began;
    int changed = seconds >= CHANGE_AT && (swap || (spike && seconds < CHANGE_AT + 3));
    all[0].hungry = all[1].hungry = !changed;
    all[6].hungry = all[7].hungry = changed;
    int reached = report(all, seconds, migrated_mib() - moved_before, swap && changed, until_settled ? 0.95 : 0);
    if ((until_settled || has_word(argv, "until-spread")) && has_held(reached && changed == swap)) break;
  }
  for (int i = 0; i < PROCESSES; i++) kill(all[i].pid, SIGKILL);
  while (wait(NULL) > 0) continue;
}
