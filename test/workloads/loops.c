// loops KIND MEBIBYTES [small]: one loop of a known class, in huge pages unless told otherwise. It prints its pid and
// the bounds of its array, and runs until it is killed.
//
//   triad   streams through three arrays          chase   follows a random cycle of pointers
//   random  reads at random                       gather  adds up what an array of indices names
//   lookup  as gather, but each load overwrites its own index
//   spin    only computes                         rare    computes, and reads at random once in 4096 steps
#include <stdint.h>

#include "numa.h"

static inline uint64_t next(uint64_t x) { return x * 6364136223846793005UL + 1442695040888963407UL; }

int main(int argc, char **argv) {
  if (argc < 3) errx(2, "usage: loops triad|chase|random|gather|lookup|spin|rare MEBIBYTES [small]");
  const char *kind = argv[1];
  uint64_t bytes = atof(argv[2]) * MIB, count = bytes / 8, x = 1;
  uint64_t *data = (uint64_t *)map_guarded(bytes);
  madvise(data, bytes, has_word(argv, "small") ? MADV_NOHUGEPAGE : MADV_HUGEPAGE);
  touch((char *)data, bytes);
  uint64_t lines = count / 8, indices = count / 8;
  if (!strcmp(kind, "chase")) {
    for (uint64_t i = 0; i < lines; i++) data[8 * i] = (uint64_t)&data[8 * i];
    for (uint64_t i = lines - 1; i > 0; i--) {
      uint64_t other = ((x = next(x)) >> 20) % i, kept = data[8 * i];
      data[8 * i] = data[8 * other];
      data[8 * other] = kept;
    }
  }
  if (!strcmp(kind, "gather") || !strcmp(kind, "lookup"))
    for (uint64_t i = 0; i < indices; i++) data[i] = ((x = next(x)) >> 20) % count;
  dprintf(1, "%d %lu %lu\n", getpid(), (uint64_t)data, (uint64_t)data + bytes);

  if (!strcmp(kind, "triad"))
    for (double *a = (double *)data, *b = a + count / 3, *c = b + count / 3;;) {
      for (uint64_t i = 0; i < count / 3; i++) a[i] = b[i] + 3 * c[i];
      __asm__ volatile("" ::: "memory");
    }
  if (!strcmp(kind, "chase"))
    for (void *at = data;;) at = *(void *volatile *)at;
  if (!strcmp(kind, "random"))
    for (;;) (void)((volatile char *)data)[((x = next(x)) >> 20) % bytes];
  if (!strcmp(kind, "gather"))
    for (volatile double total;;) {
      double sum = 0;
      for (uint64_t i = 0; i < indices; i++) sum += ((double *)data)[data[i]];
      total = sum, (void)total;
    }
  if (!strcmp(kind, "lookup"))
    for (;;)
      for (uint64_t i = 0; i < indices; i++) (void)((volatile uint64_t *)data)[data[i]];
  for (int is_rare = !strcmp(kind, "rare");;) {
    x = next(x);
    __asm__ volatile("" : "+r"(x));
    if (is_rare && x >> 52 == 0) (void)((volatile uint64_t *)data)[(x >> 8) % count];
  }
}
