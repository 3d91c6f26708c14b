import { execFileSync, spawn } from 'node:child_process';
import { mkdtempSync, readdirSync, readFileSync, rmSync } from 'node:fs';
import { tmpdir } from 'node:os';
import { dirname, join } from 'node:path';
import { sum } from '../../../src/util/collections.js';
import { childrenOf } from '../../../src/host/linux/children.js';
import { threadsOf } from '../../../src/host/linux/procfs.js';
import { root } from '../../support/project.js';

export const cwd = mkdtempSync(join(tmpdir(), 'dino-bench-'));
process.on('exit', () => rmSync(cwd, { recursive: true, force: true }));

export const env = {
  PATH: `${root}/bin:${root}/test/workloads/build:${dirname(process.execPath)}:/usr/bin:/bin`,
  HOME: cwd,
  OMP_NUM_THREADS: '1',
  OMPI_ALLOW_RUN_AS_ROOT: '1',
  OMPI_ALLOW_RUN_AS_ROOT_CONFIRM: '1',
};

let recordings = 0;
export const underDino = (...flags: string[]) => [
  'dino',
  'run',
  `--record=run-${recordings++}.jsonl`,
  ...flags,
  '--',
];
export const UNDER_PERF = ['perf', 'stat', '-I', '1000', '-o', '/dev/null', '--'];

export const run = ([command, ...args]: string[]) =>
  execFileSync(command!, args, { cwd, env, encoding: 'utf8', stdio: ['ignore', 'pipe', 'ignore'] });
export const start = ([command, ...args]: string[], output: 'pipe' | 'ignore' = 'ignore') =>
  spawn(command!, args, { cwd, env, stdio: ['ignore', output, 'ignore'] });

export function secondsOf(work: () => unknown) {
  const began = performance.now();
  work();
  return (performance.now() - began) / 1000;
}

const read = (path: string) => readFileSync(`/proc/${path}`, 'utf8');

const secondsRun = (thread: number) => parseInt(read(`${thread}/task/${thread}/schedstat`)) / 1e9;

/** What a wrapper and its helpers use: the process, and each child that is not the job. */
export function usageOf(wrapper: number, job: string) {
  const pids = [wrapper, ...childrenOf(wrapper).filter((pid) => read(`${pid}/comm`) !== `${job}\n`)];
  const mebibytes = (name: string) =>
    sum(pids, (pid) => Number(new RegExp(`^${name}: +(\\d+)`, 'm').exec(read(`${pid}/smaps_rollup`))![1])) /
    1024;
  return {
    cpuSeconds: sum(pids.flatMap(threadsOf), secondsRun),
    mainSeconds: sum(pids, secondsRun),
    resident: mebibytes('Rss'),
    proportional: mebibytes('Pss'),
    descriptors: sum(pids, (pid) => readdirSync(`/proc/${pid}/fd`).length),
  };
}
