// Jobs that are local without dino, in the shapes that real jobs have, must be as local under it from start to end.
import { REASONS } from '../../src/output/report/reasons.js';
import { quote } from '../support/project.js';
import { inLab, type LabOptions } from './lab.js';
import { framesOf, localityByThread, type Frame } from './timeline.js';

export interface HarmlessJob {
  command: string;
  /** The words before `dino run`. */
  before?: string;
  /** Those that print lines. */
  processes?: number;
  /** What --verbose says once dino has decided, and what the summary must say. */
  decided: RegExp | string;
  summary: RegExp;
  /** Unless dino has a reason to move memory, next to none may move. */
  movesMemory?: boolean;
}

const MPIRUN = 'mpirun.openmpi --mca btl self,vader -n 4';
const MEMBIND_RANK = 'exec numactl --membind=$((OMPI_COMM_WORLD_RANK / 2)) team.openmpi 1 96';
const HYBRID = [96, 96, 0, 0].map((size, node) => `numactl --cpunodebind=${node} team 2 ${size} &`).join(' ');
const ANY_DECISION = /s: (moved|pinned) |in place: (?!not measured|the only)/;
const THREADS_SHARE = {
  decided: REASONS['threads-share'],
  summary: /in place \(team[^)]*\): the threads' pages cannot be told apart/,
};
const BOUND = {
  decided: REASONS['memory-policy'],
  summary: /in place \((hungry x4|team[^)]*)\): hot memory is under a policy/,
};
const GOOD = { decided: /hungry.*(devil|well placed)/, summary: /4 devils \(hungry x4\)/ };

const WITHOUT_SAMPLES = {
  hybrid: { command: `bash -c ${quote(`${HYBRID} wait`)}`, processes: 2, ...THREADS_SHARE },
  'two threads on one array': { command: 'numactl --cpunodebind=1 team 2 96', ...THREADS_SHARE },
  membind: { command: 'mix packed 600 membind', ...BOUND },
  'a shared mapping': {
    command: 'mix packed 600 shared',
    decided: /MiB of hungry[^]*MiB of hungry/,
    summary: /moved [1-9] threads? between/,
    movesMemory: true,
  },
  'too large to probe': {
    command: 'mix packed 600 large',
    decided: ANY_DECISION,
    summary: /in place \(hungry x4[^)]*\): not measured/,
  },
  'a good placement': { command: 'mix good 600', ...GOOD },
  'a good binding': { command: 'mix good 600 bound', ...GOOD },
  'bound OpenMP threads': {
    command: 'omp parallel 600',
    decided: REASONS['threads-share'],
    summary: /nothing was changed/,
  },
  'hybrid under mpirun': {
    command: `${MPIRUN} --map-by numa --bind-to numa team.openmpi 2 96 2`,
    processes: 2,
    ...THREADS_SHARE,
  },
  'membind under mpirun': {
    command: `${MPIRUN} --map-by core --bind-to core sh -c ${quote(MEMBIND_RANK)}`,
    processes: 4,
    ...BOUND,
  },
} satisfies Record<string, HarmlessJob>;

export type HarmlessName = keyof typeof WITHOUT_SAMPLES;
export const HARMLESS_NAMES = Object.keys(WITHOUT_SAMPLES) as HarmlessName[];

/** Samples measure a process of any size, and tell its threads apart. */
const WITH_SAMPLES: Record<HarmlessName, HarmlessJob> = {
  ...WITHOUT_SAMPLES,
  'too large to probe': {
    command: 'mix packed 600 large',
    decided: /MiB of hungry[^]*MiB of hungry/,
    summary: /devils \(hungry x\d\): \d+.*% of the time/,
    movesMemory: true,
  },
  'bound OpenMP threads': {
    command: 'omp parallel 600',
    decided: REASONS['well-placed'],
    summary: /nothing was changed: the job was well placed/,
  },
};

export const harmlessJob = (name: HarmlessName, { perf }: LabOptions): HarmlessJob =>
  (perf ? WITH_SAMPLES : WITHOUT_SAMPLES)[name];

/** So long it runs on after dino has decided. */
const AFTER_SECONDS = 3;
const MOST_SECONDS = 180;

function judge(frames: Frame[]) {
  const { seconds, local, movedMiB } = frames.at(-1)!;
  return { seconds, overRun: localityByThread(frames), atEnd: local, movedMiB };
}

const secondsIn = (output: string, { processes }: HarmlessJob) =>
  framesOf(output, processes).at(-1)?.seconds ?? 0;

/** Runs a job under dino until a little after that has decided. */
export async function runManaged(job: HarmlessJob, options: LabOptions) {
  const { command, before = '', processes, decided } = job;
  let end = MOST_SECONDS;
  const output = await inLab(`${before} dino run --verbose -- ${command}`, {
    ...options,
    until(output) {
      if (typeof decided === 'string' ? output.includes(decided) : decided.test(output))
        end = Math.min(end, secondsIn(output, job) + AFTER_SECONDS);
      return secondsIn(output, job) >= end;
    },
  });
  return { output, hasDecided: end < MOST_SECONDS, ...judge(framesOf(output, processes)) };
}

export async function runBare(job: HarmlessJob, seconds: number, options: LabOptions) {
  const output = await inLab(job.command, {
    ...options,
    until: (output) => secondsIn(output, job) >= seconds,
  });
  return judge(framesOf(output, job.processes));
}
