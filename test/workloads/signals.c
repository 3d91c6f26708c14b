// Catches every signal and prints its number. Signal 64 ends it, and serves as a fence: it is delivered last.
// With an argument, it first makes a process group of its own.
#include <signal.h>
#include <stdio.h>
#include <unistd.h>

int main(int argc, char **argv) {
  (void)argv;
  sigset_t all;
  sigfillset(&all);
  sigprocmask(SIG_BLOCK, &all, NULL);
  if (argc > 1) setpgid(0, 0);
  dprintf(1, "ready %d\n", getpid());
  for (int signal; (signal = sigwaitinfo(&all, NULL)) != 64;) {
    if (signal > 0) dprintf(1, "got %d\n", signal);
  }
}
