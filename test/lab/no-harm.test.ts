// With the kernel's balancing on, as most users have it. extra/no-harm.test.ts has it off, and has the other jobs.
import { besideTheBalancing } from './migration.js';
import { KEY_JOBS, noHarm, repairs } from './no-harm.js';

noHarm({ perf: false, balancing: true }, KEY_JOBS);
besideTheBalancing();
noHarm({ perf: true, balancing: true }, KEY_JOBS);
repairs({ perf: true, balancing: true });
