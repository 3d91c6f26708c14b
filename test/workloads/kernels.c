// The usual inner loops, for compilers to vectorise. As a program, it prints its pid and the bounds of the table that a
// sparse product reads, and runs that until it is killed.
#include <stdio.h>
#include <stdlib.h>
#include <unistd.h>

#define KERNEL __attribute__((noinline))

KERNEL void triad(long n, double *restrict a, double *restrict b, double *restrict c, double *restrict by) {
  for (long i = 0; i < n; i++) a[i] = b[i] + *by * c[i];
}
KERNEL void stencil(long n, float *restrict a, float *restrict b) {
  for (long i = n; i < n * n - n; i++) a[i] = b[i - 1] + b[i + 1] + b[i - n] + b[i + n];
}
KERNEL void strided(long n, double *restrict a, double *restrict b, float *restrict c, int *restrict d) {
  for (long i = 0; i < n; i++) a[i] = b[2 * i] * b[2 * i + 1];
  for (long i = 0; i < n; i++) c[3 * i] += c[3 * i + 1], c[3 * i + 1] *= c[3 * i + 2], c[3 * i + 2] += 1;
  for (long i = 0; i < n; i++) a[i] += d[4 * i] + d[4 * i + 1] + d[4 * i + 2] + d[4 * i + 3];
}
KERNEL void scatter(long n, double *restrict table, int *restrict column, double *restrict value) {
  for (long i = 0; i < n; i++) table[column[i]] = value[i];
}
KERNEL double sparse(long n, double *restrict table, int *restrict column, double *restrict value) {
  double sum = 0;
  for (long i = 0; i < n; i++) sum += value[i] * table[column[i]];
  return sum;
}

enum { TABLE = 64 << 20, ROW = 4096 };
int column[ROW];
double value[ROW];
volatile double sink;
volatile long row = ROW;

int main(void) {
  double *table = malloc(8L * TABLE);
  unsigned seed = 1;
  for (long i = 0; i < TABLE; i++) table[i] = i;
  for (int i = 0; i < ROW; i++) column[i] = (seed = seed * 1664525 + 1013904223) >> 7, value[i] = i;
  printf("%d %ld %ld\n", getpid(), (long)table, (long)(table + TABLE));
  fflush(stdout);
  for (;;) sink = sparse(row, table + ((seed = seed * 1664525 + 1013904223) >> 7), column, value);
}
