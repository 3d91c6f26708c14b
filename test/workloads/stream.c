// stream MEBIBYTES [NODE]: touches that much memory, on NODE if given, prints its pid and keeps reading.
// On SIGUSR1 it forks a child that sleeps, and prints the child's pid. On SIGUSR2 it exits with 0.
#include <signal.h>

#include "numa.h"

static volatile sig_atomic_t forks_wanted;

static void want_fork(int signal) { forks_wanted = signal; }
static void succeed(int signal) { _exit(signal != SIGUSR2); }

int main(int argc, char **argv) {
  long bytes = atol(argv[1]) * MIB;
  char *data = map_guarded(bytes);
  if (argc > 2) touch_on_node(data, bytes, atoi(argv[2]));
  else touch(data, bytes);
  signal(SIGUSR1, want_fork);
  signal(SIGUSR2, succeed);
  dprintf(1, "%d\n", getpid());
  for (;;) {
    sweep(data, bytes);
    if (!forks_wanted) continue;
    forks_wanted = 0;
    pid_t child = fork();
    if (child == 0) execlp("sleep", "sleep", "600", NULL);
    dprintf(1, "%d\n", child);
  }
}
