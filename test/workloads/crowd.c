// crowd PROCESSES THREADS [restless] [large]: that many processes of that many threads each, all of which always want a CPU.
// They yield it at once and have the lowest priority, so that thousands fit on a small machine. Each has 2 MiB in use,
// or 16 MiB if large. When restless, one more process comes and goes every three seconds. After a SIGUSR1, the threads
// that were on CPU 0 fault on every access, which makes them hungry to a counter of page faults.
#include <pthread.h>
#include <signal.h>
#include <sys/prctl.h>

#include "numa.h"

static volatile int *go;
static long bytes = 2 * MIB;

static void change(int signal) { *go = signal; }

static void *want_cpu(void *unused) {
  sched_setscheduler(0, SCHED_IDLE, &(struct sched_param){0});
  char *data = map_guarded(bytes);
  touch(data, bytes);
  while (!*go) usleep(200000);
  long at = 0;
  for (; *go != SIGUSR1; at = (at + PAGE) % bytes) data[at]++, sched_yield();
  for (int faults = sched_getcpu() == 0;; at = (at + PAGE) % bytes) {
    if (faults) madvise(data + at, PAGE, MADV_DONTNEED);
    data[at]++, sched_yield();
  }
  return unused;
}

int main(int argc, char **argv) {
  if (argc < 3) errx(2, "usage: crowd PROCESSES THREADS [restless] [large]");
  if (has_word(argv, "large")) bytes = 16 * MIB;
  go = mmap(NULL, PAGE, PROT_READ | PROT_WRITE, MAP_SHARED | MAP_ANONYMOUS, -1, 0);
  for (int process = 0; process < atoi(argv[1]); process++) {
    if (fork()) continue;
    prctl(PR_SET_PDEATHSIG, SIGKILL);
    pthread_t thread;
    for (int others = 1; others < atoi(argv[2]); others++) if (pthread_create(&thread, NULL, want_cpu, NULL)) errx(1, "no more threads");
    want_cpu(NULL);
  }
  signal(SIGUSR1, change);
  sleep(3);
  *go = 1;
  while (has_word(argv, "restless")) {
    if (fork() == 0) usleep(1500000), _exit(0);
    wait(NULL);
    usleep(1500000);
  }
  for (;;) pause();
}
