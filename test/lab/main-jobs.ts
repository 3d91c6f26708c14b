// Jobs that fill the lab's eight CPUs, and what dino must make of each. The tests and the benchmark share them.
import { spawnSync } from 'node:child_process';
import { mkdtempSync, rmSync, writeFileSync } from 'node:fs';
import { tmpdir } from 'node:os';
import { join } from 'node:path';
import { mean } from '../../src/util/collections.js';
import { dino } from '../support/project.js';
import { inLab, type LabOptions } from './lab.js';
import { holdsFrom } from './samples.js';
import { framesOf, isLocalAndEven, localityByThread, type Frame } from './timeline.js';

export interface MainJob {
  /** Without a launcher, it is a single task under srun. */
  program: string;
  launch?: { mpirun: string; srun: string };
  /** Those that print lines. */
  processes?: number;
  flags?: string;
  variables?: string;
  balancing?: boolean;
  /** The least that has to move. */
  neededMiB: number;
  isRight?: (frame: Frame) => boolean;
}

const TABLE = {
  program: 'omp table 600 never-bound',
  neededMiB: 48,
  isRight: ({ hotOn }: Frame) => Math.max(...hotOn!) <= 0.3,
};
const SPLIT = {
  program: 'team.mpich 2 96',
  launch: {
    mpirun: '-n 4 -bind-to user:0+4,1+5,2+6,3+7',
    srun: '-n 4 -c 2 --cpu-bind=mask_cpu:0x11,0x22,0x44,0x88',
  },
  processes: 4,
  variables: 'OMP_PLACES=threads OMP_PROC_BIND=close',
  neededMiB: 192,
};

export const MAIN_JOBS = {
  packed: { program: 'mix packed 600', neededMiB: 320 },
  'omp-serial': { program: 'omp serial 600 never-bound', neededMiB: 288 },
  'bound-ranks': {
    program: 'team.mpich 1 96 4',
    launch: { mpirun: '-n 8 -bind-to core', srun: '-n 8 --cpu-bind=cores -m block:block' },
    processes: 4,
    neededMiB: 192,
  },
  'split-ranks': SPLIT,
  'split-ranks, balancing on': { ...SPLIT, balancing: true },
  table: TABLE,
  'table, --policy traffic': { ...TABLE, flags: '--policy traffic' },
} satisfies Record<string, MainJob>;

/** So long a job must stay right before it is ended, so that a later move shows too. */
const HELD_SECONDS = 3;
const MOST_SECONDS = 120;

export interface Setting extends LabOptions {
  underSrun?: boolean;
}

export function commandOf({ program, launch, flags = '', variables = '' }: MainJob, underSrun = false) {
  const run = `env ${variables} dino run ${flags} --`;
  if (!underSrun) return `${run} ${launch ? `mpirun.mpich ${launch.mpirun}` : ''} ${program}`;
  return `salloc -Q -n 8 ${run} srun ${launch ? `--mpi=pmi2 ${launch.srun}` : '-n 1 -c 8'} ${program}`;
}

/** `rightAfter` is in the job's own seconds, and is Infinity if it did not end right. */
export async function runMainJob(job: MainJob, setting: Setting) {
  const { processes, balancing, isRight = isLocalAndEven } = job;
  const output = await inLab(commandOf(job, setting.underSrun), {
    perf: true,
    balancing,
    ...setting,
    until(output) {
      const frames = framesOf(output, processes);
      const seconds = frames.at(-1)?.seconds ?? 0;
      return seconds >= Math.min(holdsFrom(frames, isRight) + HELD_SECONDS, MOST_SECONDS);
    },
  });
  const frames = framesOf(output, processes);
  if (frames.length === 0) throw new Error(`The job did not get going:\n${output}`);
  return { output, rightAfter: holdsFrom(frames, isRight), movedMiB: frames.at(-1)!.movedMiB };
}

const HUNGRY_PER_NODE = /each node gets 1 of the 4 memory-intensive threads/;

/** Records a job with four hungry threads under --policy none, and asks for advice and a replay. */
export async function watchAndAdvise(job: MainJob, seconds: number, setting: Setting) {
  const command = commandOf({ ...job, flags: '--policy none --record watched/run.jsonl' }, setting.underSrun);
  const output = await inLab(
    `rm -rf watched; mkdir watched; ${command}; cat $(ls -S watched/* | head -n 1)`,
    {
      perf: true,
      ...setting,
      until: (output) => (framesOf(output, job.processes).at(-1)?.seconds ?? 0) >= seconds,
    },
  );
  // The rest runs outside the guest, where it takes a second and not a minute.
  const dir = mkdtempSync(join(tmpdir(), 'dino-watched-'));
  writeFileSync(join(dir, 'run.jsonl'), `${output.match(/^\{"type".*/gm)?.join('\n')}\n`);
  const ask = (...args: string[]) => spawnSync(dino, [...args, 'run.jsonl'], { cwd: dir, encoding: 'utf8' });
  const [advice, report] = [ask('advise').stderr, ask('report', '--json').stdout];
  const replay = ask('simulate', '--json', '--policies=dino').stdout;
  rmSync(dir, { recursive: true });
  const { pagesMoved, locality } = JSON.parse(replay).policies[1];
  return {
    output: [output, advice, replay].join('\n'),
    measuredShare: JSON.parse(report).hosts[0].measuredShare as number,
    isAdviceSpread: HUNGRY_PER_NODE.test(advice),
    // Two hungry threads must take their memory to other nodes. How many quiet ones make way depends on where they were first seen.
    isReplaySpread: pagesMoved / 256 >= job.neededMiB && locality > 0.8,
  };
}

/** Jobs that nothing binds, and that are local only if their threads stay where they first touch their data. */
export const UNBOUND_JOBS = {
  '4 MPICH ranks of 2 threads': {
    program: 'team.mpich 2 96',
    launch: { mpirun: '-n 4', srun: '-n 4 --whole --cpu-bind=none' },
    variables: 'OMP_NUM_THREADS=2',
    processes: 4,
    neededMiB: 0,
  },
  '8 OpenMP threads': { program: 'omp parallel 600 never-bound', neededMiB: 0 },
} satisfies Record<string, MainJob>;

/** The mean locality of a run of so many seconds, and its worst thread's at the end. */
export async function localityOver(seconds: number, job: MainJob, setting: Setting) {
  const until = (output: string) => (framesOf(output, job.processes).at(-1)?.seconds ?? 0) >= seconds;
  const output = await inLab(commandOf(job, setting.underSrun), { perf: true, ...setting, until });
  const frames = framesOf(output, job.processes);
  const { local, movedMiB } = frames.at(-1)!;
  return { output, overRun: mean(localityByThread(frames)), atEnd: Math.min(...local), movedMiB };
}
