// packed-rank HUNGRY: one rank of the packed workload. On each host the first HUNGRY ranks keep reading 48 MiB, which
// lies two ranks to a node, and the others only spin. Each adds its pid to ~/hungry or ~/quiet.
#include <fcntl.h>

#include "numa.h"

static int is_supervisor_up(void) {
  char line[512];
  FILE *sockets = fopen("/proc/net/unix", "r");
  int found = 0;
  while (!found && fgets(line, sizeof line, sockets)) found = strstr(line, "/status-") != NULL;
  fclose(sockets);
  return found;
}

int main(int argc, char **argv) {
  const char *rank = local_rank();
  if (argc != 2 || !rank) errx(2, "usage, under mpirun or srun: packed-rank HUNGRY");
  char host[64], node[16];
  gethostname(host, sizeof host);
  snprintf(node, sizeof node, "%d", atoi(rank) / 2 + (strcmp(host, "b") ? 0 : 2));
  int is_hungry = atoi(rank) < atoi(argv[1]);

  // In emulation, Node takes a minute to start beside ranks that fill the CPUs.
  while (!is_supervisor_up()) usleep(300000);
  dup2(open(is_hungry ? "/home/lab/hungry" : "/home/lab/quiet", O_WRONLY | O_APPEND), 1);
  execlp("stream", "stream", is_hungry ? "48" : "1", is_hungry ? node : NULL, NULL);
  err(1, "stream");
}
