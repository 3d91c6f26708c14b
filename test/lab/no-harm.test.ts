// With the kernel's balancing on, as most users have it. extra/no-harm.test.ts has it off, and has the slow jobs.
import { besideTheBalancing } from './migration.js';
import { ALL_JOBS, noHarm, SLOW_JOBS } from './no-harm.js';

noHarm({ perf: false, balancing: true });
besideTheBalancing();
noHarm(
  { perf: true, balancing: true },
  ALL_JOBS.filter((name) => !SLOW_JOBS.includes(name)),
);
