import { writeSync } from 'node:fs';
import { endProcess } from '../linux/process.js';
import { readInheritance } from './inheritance.js';

/** From here on, dino can start the job itself whatever else fails. */
export function endRehearsal(): never {
  readInheritance();
  writeSync(1, '\nready');
  endProcess({ code: 0 });
}
