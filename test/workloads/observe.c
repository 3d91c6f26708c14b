// observe NAME SECONDS COMMAND...
//
// For programs that do not report on themselves. It starts COMMAND, and from when a process called NAME exists prints a
// line of JSON every two seconds. After SECONDS it ends the command with SIGTERM.
//
// From outside nothing shows which memory is hot, so it counts all anonymous memory of those processes. A thread's
// locality is the share of its process's memory that is on its node, and only threads that have been busy count.
#include <glob.h>
#include <signal.h>

#include "numa.h"

#define MOST_THREADS 256
// A helper thread can take a few ticks too.
#define BUSY_TICKS 30

static struct { int id, node; } threads[MOST_THREADS];
static int thread_count, thread_moves;

static int read_line(const char *directory, const char *name, char *line, int size) {
  char path[256];
  snprintf(path, sizeof path, "%s/%s", directory, name);
  FILE *file = fopen(path, "r");
  int found = file && fgets(line, size, file);
  if (file) fclose(file);
  return found;
}

static double anonymous_pages(const char *process, double on[NODES]) {
  char path[256], line[4096];
  double total = 0;
  snprintf(path, sizeof path, "%s/numa_maps", process);
  FILE *file = fopen(path, "r");
  while (file && fgets(line, sizeof line, file)) {
    if (strstr(line, " file=")) continue;
    int node, pages;
    for (char *at = line; (at = strstr(at, " N")); at++)
      if (sscanf(at, " N%d=%d", &node, &pages) == 2 && node < NODES) on[node] += pages, total += pages;
  }
  if (file) fclose(file);
  return total;
}

// The node of a busy thread, or else -1.
static int follow(const char *thread) {
  char line[1024];
  if (!read_line(thread, "stat", line, sizeof line)) return -1;
  char *field = strrchr(line, ')');
  long ticks = 0;
  // Field 14 is its user time, and 39 its CPU.
  for (int number = 3; number <= 39; number++) {
    field = strchr(field + 1, ' ');
    if (number == 14) ticks = atol(field);
  }
  if (ticks < BUSY_TICKS) return -1;
  int id = atoi(line), node = atoi(field) / 2, index = 0;
  while (index < thread_count && threads[index].id != id) index++;
  if (index == MOST_THREADS) errx(1, "too many threads");
  if (index == thread_count) threads[thread_count++].id = id;
  else thread_moves += threads[index].node != node;
  return threads[index].node = node;
}

// Writes the fields of a line, and returns how many processes have that name.
static int look(const char *name, FILE *fields) {
  glob_t processes, tasks;
  double all[NODES] = {0}, all_pages = 0;
  int found = 0, busy = 0;
  char line[256];
  fprintf(fields, "\"local\":[");
  glob("/proc/[0-9]*", 0, NULL, &processes);
  for (size_t i = 0; i < processes.gl_pathc; i++) {
    const char *process = processes.gl_pathv[i];
    if (!read_line(process, "comm", line, sizeof line) || strcmp(strtok(line, "\n"), name)) continue;
    double on[NODES] = {0}, pages = anonymous_pages(process, on);
    snprintf(line, sizeof line, "%s/task/*", process);
    if (!pages || glob(line, 0, NULL, &tasks)) continue;
    found++;
    for (size_t j = 0; j < tasks.gl_pathc; j++) {
      int node = follow(tasks.gl_pathv[j]);
      if (node >= 0) fprintf(fields, "%s%.3f", busy++ ? "," : "", on[node] / pages);
    }
    globfree(&tasks);
    for (int node = 0; node < NODES; node++) all[node] += on[node];
    all_pages += pages;
  }
  globfree(&processes);
  fprintf(fields, "],\"hotOn\":[");
  for (int node = 0; node < NODES; node++) fprintf(fields, "%s%.3f", node ? "," : "", all[node] / all_pages);
  fprintf(fields, "],\"threadMoves\":%d", thread_moves);
  return found;
}

int main(int argc, char **argv) {
  if (argc < 4) errx(2, "usage: observe NAME SECONDS COMMAND...");
  double began = 0, moved_before = migrated_mib();
  pid_t child = fork();
  if (child == 0) execvp(argv[3], argv + 3), err(127, "%s", argv[3]);

  for (; !began || now() - began < atof(argv[2]); sleep(2)) {
    if (waitpid(child, NULL, WNOHANG)) errx(1, "%s ended too soon", argv[3]);
    char text[8192];
    FILE *fields = fmemopen(text, sizeof text, "w");
    int found = look(argv[1], fields);
    fclose(fields);
    if (!found) continue;
    if (!began) began = now();
    dprintf(1, "{\"seconds\":%.1f,%s,\"movedMiB\":%.1f}\n", now() - began, text, migrated_mib() - moved_before);
  }
  kill(child, SIGTERM);
  waitpid(child, NULL, 0);
}
