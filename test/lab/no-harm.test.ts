// With the kernel's balancing on, as most users have it. extra/no-harm.test.ts has it off, and has the other jobs.
import { besideTheBalancing } from './migration.js';
import { allBut, KEY_JOBS, noHarm, SLOW_JOBS } from './no-harm.js';

noHarm({ perf: false, balancing: true }, KEY_JOBS);
besideTheBalancing();
noHarm({ perf: true, balancing: true }, allBut(SLOW_JOBS));
