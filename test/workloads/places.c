// places [--await EXPECTED] PID...: one line for each process, sorted: its CPUs and the nodes of its largest mapping.
// Its CPUs are those of its mask that share a cache with the one that it runs on.
// With --await it prints nothing, and succeeds once those lines, joined by ", ", match the extended regular expression.
// In the lab a shell pipeline would take many seconds for one look.
#include <regex.h>

#include "numa.h"

#define LINE 256
#define PATIENCE_SECONDS 120

static FILE *open_in_proc(const char *pid, const char *name) {
  char path[LINE];
  snprintf(path, sizeof path, "/proc/%s/%s", pid, name);
  FILE *file = fopen(path, "r");
  if (!file) err(1, "%s", path);
  return file;
}

static void describe(const char *pid, char *place) {
  char line[4096], largest[sizeof line] = "";
  FILE *file = open_in_proc(pid, "stat");
  if (!fgets(line, sizeof line, file)) errx(1, "%s has ended", pid);
  fclose(file);
  char *field = strrchr(line, ')');
  for (int skipped = 2; skipped < 39; skipped++) field = strchr(field + 1, ' ');
  int cpu = atoi(field), sibling = cpu ^ 1;
  cpu_set_t mask;
  if (sched_getaffinity(atoi(pid), sizeof mask, &mask)) err(1, "sched_getaffinity");
  if (CPU_ISSET(sibling, &mask)) sprintf(place, "%d-%d", cpu & ~1, cpu | 1);
  else sprintf(place, "%d", cpu);

  file = open_in_proc(pid, "numa_maps");
  for (long most = 0; fgets(line, sizeof line, file);) {
    char *anon = strstr(line, " anon=");
    if (anon && atol(anon + 6) > most) most = atol(anon + 6), strcpy(largest, line);
  }
  fclose(file);
  for (char *node = largest; (node = strstr(node, " N")); node++) sprintf(strchr(place, 0), " N%d", atoi(node + 2));
}

static void describe_all(char **pids, int count, char *text, const char *separator) {
  char places[count][LINE];
  for (int i = 0; i < count; i++) describe(pids[i], places[i]);
  qsort(places, count, LINE, (int (*)(const void *, const void *))strcmp);
  *text = 0;
  for (int i = 0; i < count; i++) strcat(strcat(text, i ? separator : ""), places[i]);
}

int main(int argc, char **argv) {
  char text[argc * LINE], pattern[LINE];
  if (argc < 3 || strcmp(argv[1], "--await")) {
    describe_all(argv + 1, argc - 1, text, "\n");
    return puts(text) < 0;
  }
  regex_t expected;
  snprintf(pattern, sizeof pattern, "^(%s)$", argv[2]);
  if (regcomp(&expected, pattern, REG_EXTENDED)) errx(2, "bad pattern");
  for (double began = now(); now() - began < PATIENCE_SECONDS; usleep(300000)) {
    describe_all(argv + 3, argc - 3, text, ", ");
    if (regexec(&expected, text, 0, NULL, 0) == 0) return 0;
  }
  errx(1, "timed out: wanted %s, found %s", argv[2], text);
}
