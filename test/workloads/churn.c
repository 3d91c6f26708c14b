// churn SECONDS: threads and processes that come and go by the thousand, beside 200 that stay.
#include <pthread.h>

#include "numa.h"

static void *nap(void *microseconds) { return usleep((long)microseconds), NULL; }

int main(int argc, char **argv) {
  (void)argc;
  pthread_t threads[200];
  for (int i = 0; i < 200; i++) pthread_create(&threads[i], NULL, nap, (void *)1000000000L);
  long rounds = 0;
  for (double began = now(); now() - began < atof(argv[1]) || rounds < 40; rounds++) {
    for (int i = 0; i < 50; i++) pthread_create(&threads[i], NULL, nap, (void *)(i * 200L));
    for (int i = 0; i < 5; i++) if (fork() == 0) execl("/bin/true", "true", NULL), _exit(1);
    for (int i = 0; i < 50; i++) pthread_join(threads[i], NULL);
    while (wait(NULL) > 0) continue;
  }
  puts("done");
}
