// faults: prints the range of 16 MiB, then faults every page of it over and over.
#include "numa.h"

int main(void) {
  char *data = map_guarded(16 * MIB);
  madvise(data, 16 * MIB, MADV_NOHUGEPAGE);
  dprintf(1, "%ld %ld\n", (long)data, (long)data + 16 * MIB);
  for (;;) {
    touch(data, 16 * MIB);
    madvise(data, 16 * MIB, MADV_DONTNEED);
  }
}
