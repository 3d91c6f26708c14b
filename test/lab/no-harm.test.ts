// With the kernel's balancing on, as most users have it, and one job of each kind. extra/no-harm.test.ts has them all.
import { besideTheBalancing } from './migration.js';
import { noHarm, repairs } from './no-harm.js';

noHarm({ perf: false, balancing: true }, ['hybrid']);
besideTheBalancing();
noHarm({ perf: true, balancing: true }, ['membind', 'a good placement']);
repairs({ perf: true, balancing: true });
