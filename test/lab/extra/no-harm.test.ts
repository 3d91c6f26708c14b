import { noHarm, repairs } from '../no-harm.js';

for (const perf of [false, true])
  for (const balancing of [false, true]) {
    noHarm({ perf, balancing });
    repairs({ perf, balancing });
  }
