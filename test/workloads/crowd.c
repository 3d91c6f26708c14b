// crowd PROCESSES THREADS [restless]: that many processes of that many threads each, all of which always want a CPU.
// They yield it at once and have the lowest priority, so that thousands fit on a small machine. Each has 2 MiB in use.
// When restless, one more process comes and goes every three seconds.
#include <pthread.h>
#include <signal.h>
#include <sys/prctl.h>

#include "numa.h"

static volatile int *go;

static void *want_cpu(void *unused) {
  sched_setscheduler(0, SCHED_IDLE, &(struct sched_param){0});
  char *data = map_guarded(2 * MIB);
  touch(data, 2 * MIB);
  while (!*go) usleep(200000);
  for (long at = 0;; at = (at + PAGE) % (2 * MIB)) data[at]++, sched_yield();
  return unused;
}

int main(int argc, char **argv) {
  if (argc < 3) errx(2, "usage: crowd PROCESSES THREADS [restless]");
  go = mmap(NULL, PAGE, PROT_READ | PROT_WRITE, MAP_SHARED | MAP_ANONYMOUS, -1, 0);
  for (int process = 0; process < atoi(argv[1]); process++) {
    if (fork()) continue;
    prctl(PR_SET_PDEATHSIG, SIGKILL);
    pthread_t thread;
    for (int others = 1; others < atoi(argv[2]); others++) if (pthread_create(&thread, NULL, want_cpu, NULL)) errx(1, "no more threads");
    want_cpu(NULL);
  }
  sleep(3);
  *go = 1;
  while (has_word(argv, "restless")) {
    if (fork() == 0) usleep(1500000), _exit(0);
    wait(NULL);
    usleep(1500000);
  }
  pause();
}
