// extra/no-harm.test.ts has the other two settings.
import { noHarm } from './no-harm.js';

noHarm([false, true], [true, false]);
