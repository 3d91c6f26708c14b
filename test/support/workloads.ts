import { execFileSync } from 'node:child_process';
import { root } from './project.js';
import { lacks } from './tools.js';

/** For `describe.skipIf`. Builds the C workloads, unless a tool for that or one of `needs` is missing. */
export function lacksWorkloads(suite: string, ...needs: string[]) {
  if (lacks(suite, 'gcc', 'make', 'pkill', ...needs)) return true;
  execFileSync('make', ['-s', '-C', `${root}/test/workloads`]);
  return false;
}
