import { noHarm, OTHER_JOBS, repairs } from '../no-harm.js';

for (const perf of [false, true]) {
  noHarm({ perf, balancing: false });
  repairs({ perf, balancing: false });
  noHarm({ perf, balancing: true }, OTHER_JOBS);
}
repairs({ perf: false, balancing: true });
