// mappings COUNT: touches that many pages, each a mapping of its own, prints its pid and keeps reading them.
#include "numa.h"

int main(int argc, char **argv) {
  if (argc < 2) errx(2, "usage: mappings COUNT");
  long bytes = atol(argv[1]) * PAGE;
  char *data = map_guarded(bytes);
  touch(data, bytes);
  for (long at = 0; at < bytes; at += 2 * PAGE) if (mprotect(data + at, PAGE, PROT_READ)) err(1, "mprotect");
  dprintf(1, "%d\n", getpid());
  for (;;) sweep(data, bytes);
}
