// ending COMMAND...: runs it and prints its raw wait status, which a shell cannot tell apart and Node gets wrong.
#include <stdio.h>
#include <sys/wait.h>
#include <unistd.h>

int main(int argc, char **argv) {
  (void)argc;
  int status;
  pid_t child = fork();
  if (child == 0) return execvp(argv[1], argv + 1), 99;
  while (waitpid(child, &status, WUNTRACED) > 0 && WIFSTOPPED(status)) dprintf(1, "stopped %d\n", WSTOPSIG(status));
  dprintf(1, WIFSIGNALED(status) ? "signal %d\n" : "exit %d\n", WIFSIGNALED(status) ? WTERMSIG(status) : WEXITSTATUS(status));
}
