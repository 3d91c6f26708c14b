// deny SYSCALL COMMAND...: runs it under a seccomp filter that fails one call with EPERM, as Docker's does.
#include <err.h>
#include <errno.h>
#include <linux/filter.h>
#include <linux/seccomp.h>
#include <stddef.h>
#include <string.h>
#include <sys/prctl.h>
#include <sys/syscall.h>
#include <unistd.h>

int main(int argc, char **argv) {
  if (argc < 3) errx(2, "usage: deny move_pages|sched_setaffinity|perf_event_open COMMAND...");
  unsigned number = !strcmp(argv[1], "move_pages")          ? SYS_move_pages
                    : !strcmp(argv[1], "sched_setaffinity") ? SYS_sched_setaffinity
                                                            : SYS_perf_event_open;
  struct sock_filter steps[] = {
      BPF_STMT(BPF_LD | BPF_W | BPF_ABS, offsetof(struct seccomp_data, nr)),
      BPF_JUMP(BPF_JMP | BPF_JEQ | BPF_K, number, 0, 1),
      BPF_STMT(BPF_RET | BPF_K, SECCOMP_RET_ERRNO | EPERM),
      BPF_STMT(BPF_RET | BPF_K, SECCOMP_RET_ALLOW),
  };
  struct sock_fprog filter = {sizeof steps / sizeof *steps, steps};
  if (prctl(PR_SET_NO_NEW_PRIVS, 1, 0, 0, 0) || prctl(PR_SET_SECCOMP, SECCOMP_MODE_FILTER, &filter)) err(1, "seccomp");
  execvp(argv[2], argv + 2);
  err(127, "%s", argv[2]);
}
