// grid serial|parallel|memset|global|table|spread-table: OpenMP threads work on 256 MiB until USR2, or for GRID_SECONDS.
// The words say how it is first touched. Each thread then uses its own part, but all of them read all of a table.
#include <omp.h>
#include <signal.h>
#include <stdlib.h>
#include <string.h>
#include <sys/mman.h>

#define CELLS (32L << 20)
#define KEPT __attribute__((noipa))

static double global_grid[CELLS];
static volatile sig_atomic_t is_over;
static void end(int number) { is_over = number; }

KEPT void fill_grid(double *grid) {
  for (long at = 0; at < CELLS; at++) grid[at] = at % 7;
}

KEPT void fill_in_parallel(double *grid) {
#pragma omp parallel for schedule(static)
  for (long at = 0; at < CELLS; at++) grid[at] = at % 7;
}

KEPT void clear_grid(double *grid) {
  memset(grid, 0, CELLS * sizeof *grid);
  grid[0] = 1;
}

KEPT void relax(double *grid) {
#pragma omp parallel for schedule(static)
  for (long at = 0; at < CELLS; at++) grid[at] = 0.5 * grid[at] + 1;
}

KEPT double look_up(const double *table) {
  double total = 0;
#pragma omp parallel for schedule(static) reduction(+ : total)
  for (unsigned long step = 0; step < CELLS / 4; step++) total += table[(step * 0x9e3779b97f4a7c15 >> 20) % CELLS];
  return total;
}

int main(int count, char **words) {
  if (count < 2) return 2;
  signal(SIGUSR2, end);
  const char *how = words[1], *seconds = getenv("GRID_SECONDS");
  double *grid = strcmp(how, "global") ? malloc(sizeof global_grid) : global_grid;
  if (getenv("GRID_HUGE")) madvise((void *)((long)grid & ~4095L), sizeof global_grid, MADV_HUGEPAGE);
  if (!strcmp(how, "parallel") || !strcmp(how, "spread-table")) fill_in_parallel(grid);
  else if (!strcmp(how, "memset")) clear_grid(grid);
  else fill_grid(grid);
  for (double until = omp_get_wtime() + (seconds ? atof(seconds) : 600); !is_over && omp_get_wtime() < until;)
    if (strstr(how, "table")) look_up(grid);
    else relax(grid);
}
