import { noHarm } from '../no-harm.js';

noHarm([false, false], [true, true]);
