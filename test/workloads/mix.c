// mix packed|stranded|good|far SECONDS
//
// Eight processes for a machine of eight CPUs, two to a node. Four are hungry: each keeps reading 160 MiB
// and holds 160 MiB more that it touched once. Four only spin. They take their starting places, free their
// masks, and the parent prints a line of JSON twice a second.
//
//   packed    two hungry on each of nodes 0 and 1, memory local
//   stranded  one hungry per node, all memory on node 0
//   good      one hungry per node, memory local
//   far       one hungry per node, all memory on node 4
#include <signal.h>
#include <sys/prctl.h>
#include <sys/wait.h>

#include "numa.h"

#define PROCESSES 8
#define HUNGRY 4
#define BYTES (160 * MIB)

struct process {
  pid_t pid;
  int cpu, memory_node;
  char *hot, *cold;
  volatile int node, node_changes;
};

static void work(struct process *self, int hungry, int ready, int go) {
  cpu_set_t found;
  char byte = 0;
  prctl(PR_SET_PDEATHSIG, SIGKILL);
  prctl(PR_SET_NAME, hungry ? "hungry" : "quiet");
  sched_getaffinity(0, sizeof found, &found);
  run_on_cpu(self->cpu);
  if (hungry) {
    touch_on_node(self->cold = map_guarded(BYTES), BYTES, self->memory_node);
    touch_on_node(self->hot = map_guarded(BYTES), BYTES, self->memory_node);
  }
  self->node = current_node();
  if (write(ready, &byte, 1) != 1 || read(go, &byte, 1) != 1) err(1, "barrier");
  sched_setaffinity(0, sizeof found, &found);

  for (long turn = 0;; turn++) {
    if (hungry) sweep(self->hot + turn % 10 * (BYTES / 10), BYTES / 10);
    else for (volatile int i = 0; i < 200000; i++) continue;
    int node = current_node();
    self->node_changes += node != self->node;
    self->node = node;
  }
}

static void report(struct process *all, double seconds, double moved_mib) {
  int changes = 0;
  double cold_moved = 0;
  printf("{\"seconds\":%.1f,\"hungry\":[", seconds);
  for (int i = 0; i < HUNGRY; i++) {
    struct process *p = &all[i];
    printf("%s{\"node\":%d,\"hotOn\":[", i ? "," : "", p->node);
    for (int node = 0; node < 5; node++) printf("%s%.3f", node ? "," : "", share_on_node(p->pid, p->hot, BYTES, node));
    printf("]}");
    cold_moved += (1 - share_on_node(p->pid, p->cold, BYTES, p->memory_node)) / HUNGRY;
  }
  for (int i = 0; i < PROCESSES; i++) changes += all[i].node_changes;
  printf("],\"coldMoved\":%.3f,\"movedMiB\":%.1f,\"threadMoves\":%d}\n", cold_moved, moved_mib, changes);
  fflush(stdout);
}

int main(int argc, char **argv) {
  if (argc < 3) errx(2, "usage: mix packed|stranded|good|far SECONDS");
  const char *start = argv[1];
  struct process *all = mmap(NULL, PAGE, PROT_READ | PROT_WRITE, MAP_SHARED | MAP_ANONYMOUS, -1, 0);
  int ready[2], go[2];
  char bytes[PROCESSES] = {0};
  if (pipe(ready) || pipe(go)) err(1, "pipe");

  for (int i = 0; i < PROCESSES; i++) {
    struct process *p = &all[i];
    p->cpu = !strcmp(start, "packed") ? i : i % HUNGRY * 2 + i / HUNGRY;
    p->memory_node = !strcmp(start, "stranded") ? 0 : !strcmp(start, "far") ? 4 : p->cpu / 2;
    pid_t pid = fork();
    if (pid == 0) work(p, i < HUNGRY, ready[1], go[0]);
    p->pid = pid;
  }
  for (int i = 0; i < PROCESSES; i++) if (read(ready[0], bytes, 1) != 1) err(1, "barrier");

  double began = now(), moved_before = migrated_mib();
  report(all, 0, 0);
  if (write(go[1], bytes, PROCESSES) != PROCESSES) err(1, "barrier");
  while (now() - began < atof(argv[2])) {
    usleep(500000);
    report(all, now() - began, migrated_mib() - moved_before);
  }
  for (int i = 0; i < PROCESSES; i++) kill(all[i].pid, SIGKILL);
  while (wait(NULL) > 0) continue;
}
