// extra/no-harm.test.ts has the other two settings, and the slow jobs.
import { ALL_JOBS, noHarm, SLOW_JOBS } from './no-harm.js';

noHarm({ perf: false, balancing: true });
noHarm(
  { perf: true, balancing: false },
  ALL_JOBS.filter((name) => !SLOW_JOBS.includes(name)),
);
