import { execFileSync } from 'node:child_process';
import { join } from 'node:path';
import { fileURLToPath } from 'node:url';

export const root = fileURLToPath(new URL('../..', import.meta.url)).replace(/\/$/, '');
export const dino = join(root, 'bin/dino');

/** Compiles one of the C programs in test/workloads if it is out of date, and returns its path. */
export function workload(name: string) {
  execFileSync('make', ['-s', '-C', join(root, 'test/workloads'), `build/${name}`]);
  return join(root, 'test/workloads/build', name);
}

export { quote } from '../../src/util/shell-quote.js';
