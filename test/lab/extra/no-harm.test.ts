import { noHarm, SLOW_JOBS } from '../no-harm.js';

noHarm({ perf: false, balancing: false });
noHarm({ perf: true, balancing: true });
noHarm({ perf: true, balancing: false }, SLOW_JOBS);
