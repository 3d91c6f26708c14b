// deny [--kill] SYSCALL COMMAND...: runs it under a seccomp filter that fails one call with EPERM, as Docker's does, or
// kills the caller, as systemd's does. The call is one of the names below, or a number.
#include <err.h>
#include <errno.h>
#include <linux/filter.h>
#include <linux/seccomp.h>
#include <stddef.h>
#include <stdlib.h>
#include <string.h>
#include <sys/prctl.h>
#include <sys/syscall.h>
#include <unistd.h>

#define NAMED(call) !strcmp(argv[1], #call) ? SYS_##call

int main(int argc, char **argv) {
  int kills = argc > 1 && !strcmp(argv[1], "--kill");
  argc -= kills, argv += kills;
  if (argc < 3) errx(2, "usage: deny [--kill] SYSCALL COMMAND...");
  unsigned number = NAMED(move_pages) : NAMED(sched_setaffinity) : NAMED(perf_event_open) : NAMED(set_mempolicy)
      : NAMED(get_mempolicy) : atoi(argv[1]);
  struct sock_filter steps[] = {
      BPF_STMT(BPF_LD | BPF_W | BPF_ABS, offsetof(struct seccomp_data, nr)),
      BPF_JUMP(BPF_JMP | BPF_JEQ | BPF_K, number, 0, 1),
      BPF_STMT(BPF_RET | BPF_K, kills ? SECCOMP_RET_KILL_PROCESS : SECCOMP_RET_ERRNO | EPERM),
      BPF_STMT(BPF_RET | BPF_K, SECCOMP_RET_ALLOW),
  };
  struct sock_fprog filter = {sizeof steps / sizeof *steps, steps};
  if (prctl(PR_SET_NO_NEW_PRIVS, 1, 0, 0, 0) || prctl(PR_SET_SECCOMP, SECCOMP_MODE_FILTER, &filter)) err(1, "seccomp");
  execvp(argv[2], argv + 2);
  err(127, "%s", argv[2]);
}
