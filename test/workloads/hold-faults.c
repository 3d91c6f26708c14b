// Keeps one page-fault event open in the background. The kernel patches its own fault path when the first such
// event opens and the last closes, and QEMU's emulation crashes if other CPUs are running that path just then.
#include <linux/perf_event.h>

#include "numa.h"

int main(void) {
  int opened[2];
  char byte;
  if (pipe(opened)) err(1, "pipe");
  if (fork() > 0) return close(opened[1]), read(opened[0], &byte, 1);

  struct perf_event_attr event = {.type = PERF_TYPE_SOFTWARE, .size = sizeof event, .config = PERF_COUNT_SW_PAGE_FAULTS};
  if (syscall(SYS_perf_event_open, &event, 0, -1, -1, 0) < 0) err(1, "perf_event_open");
  close(opened[1]);
  pause();
}
