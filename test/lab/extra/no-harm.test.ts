import { allBut, KEY_JOBS, noHarm, SLOW_JOBS } from '../no-harm.js';

noHarm({ perf: false, balancing: false });
noHarm({ perf: true, balancing: false });
noHarm({ perf: false, balancing: true }, allBut(KEY_JOBS));
noHarm({ perf: true, balancing: true }, SLOW_JOBS);
