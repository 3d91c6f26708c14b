// Prints, exactly, all that a process inherits and that a launcher could get wrong.
#include <fcntl.h>
#include <stdio.h>
#include <string.h>
#include <sys/resource.h>
#include <sys/stat.h>
#include <sys/syscall.h>
#include <unistd.h>

static FILE *out;

static void print_strings(const char *label, char **strings) {
  for (; *strings; strings++) {
    fprintf(out, "%s ", label);
    for (unsigned char *c = (unsigned char *)*strings; *c; c++) fprintf(out, *c > 31 && *c < 127 ? "%c" : "\\x%02x", *c);
    fputc('\n', out);
  }
}

static void print_descriptors(void) {
  for (int fd = 0; fd < 2048; fd++) {
    struct stat file;
    if (fstat(fd, &file)) continue;
    fprintf(out, "fd %d type %o flags %o cloexec %d\n", fd, file.st_mode & S_IFMT, fcntl(fd, F_GETFL), fcntl(fd, F_GETFD));
  }
}

// state [ARGUMENT...]: writes to stdout, or to stderr if that is closed.
int main(int argc, char **argv) {
  (void)argc;
  out = fcntl(1, F_GETFD) < 0 ? stderr : stdout;
  print_strings("arg", argv);
  print_strings("env", environ);
  print_descriptors();
  for (int resource = 0; resource < RLIM_NLIMITS; resource++) {
    struct rlimit limit;
    getrlimit(resource, &limit);
    fprintf(out, "limit %d %ld %ld\n", resource, (long)limit.rlim_cur, (long)limit.rlim_max);
  }
  char line[4096];
  int mode = 0;
  syscall(SYS_get_mempolicy, &mode, NULL, 0, NULL, 0);
  fprintf(out, "cwd %s nice %d policy %d\n", getcwd(line, sizeof line) ? line : "gone", getpriority(PRIO_PROCESS, 0), mode);
  fprintf(out, "group %d session %d\n", getpgid(0), getsid(0));
  close(0);
  FILE *status = fopen("/proc/self/status", "r");
  while (fgets(line, sizeof line, status)) {
    if (strstr(line, "SigBlk") || strstr(line, "SigIgn") || strstr(line, "Umask") || strstr(line, "_allowed_list")) fputs(line, out);
  }
}
