// Run times on a shared machine vary by far more than 1%. So the job and a twin that dino leaves alone take turns on one
// CPU, where both meet the same noise, and their CPU times are compared. dino's own share of a CPU is added to that.
import { once } from 'node:events';
import { mkdtempSync, readFileSync, writeFileSync } from 'node:fs';
import { setTimeout } from 'node:timers/promises';
import { mean, minBy, sum } from '../../../src/util/collections.js';
import { inRounds, interval, linesOf, onCpu, percent } from './rounds.js';
import { cwd, start, underDino, usageOf } from './tools.js';

const HEAD = ['', 'rounds', 'seconds', 'in the job', "dino's CPU", 'slowdown', '95% interval', 'once, s'];
const START_UP_SECONDS = 30;

interface Round {
  seconds: number;
  /** The job's CPU time for the same work, over the twin's. */
  ratio: number;
  /** dino's own use of a CPU after its start-up, and the seconds that the start-up took beyond that. */
  share: number;
  onceSeconds: number;
}

/** Prints a line as it starts, and ends its output with a line of the CPU time that a command and all its children took. */
export const withTimes = (command: string[]) => [
  'bash',
  '-c',
  'echo began; "$@" && times >times.$$ && tail -n 1 times.$$',
  'bash',
  ...command,
];
export const cpuSecondsIn = (line: string) =>
  sum(line.matchAll(/(\d+)m([\d.]+)s/g), ([, minutes, seconds]) => 60 * Number(minutes) + Number(seconds));

async function supervised(job: string[], flags: string[] = [], onStart = () => {}) {
  const began = performance.now();
  const elapsed = () => (performance.now() - began) / 1000;
  const child = start([...underDino('--no-counters', ...flags), ...withTimes(job)], 'pipe');
  child.stdout!.once('data', onStart);
  const uses: { at: number; cpuSeconds: number }[] = [];
  const timer = setInterval(() => {
    try {
      uses.push({ at: elapsed(), ...usageOf(child.pid!, 'bash') });
    } catch {
      // It has just ended.
    }
  }, 5000);
  const lines = await linesOf(child).finally(() => clearInterval(timer));
  // The very last may lack a supervisor that had ended.
  const [first, last] = [uses.find(({ at }) => at >= START_UP_SECONDS)!, uses.at(-2)!];
  const share = (last.cpuSeconds - first.cpuSeconds) / (last.at - first.at);
  return { lines, seconds: elapsed(), share, onceSeconds: first.cpuSeconds - share * first.at };
}

/** The control: whatever it shows is the method's own bias. */
const unmanaged: typeof supervised = async (job, _, onStart = () => {}) => {
  const began = performance.now();
  const child = start(withTimes(job), 'pipe');
  child.stdout!.once('data', onStart);
  return {
    lines: await linesOf(child),
    seconds: (performance.now() - began) / 1000,
    share: 0,
    onceSeconds: 0,
  };
};

/** `job` is called twice. The twin starts when the job does, not when dino does, so that their phases line up. */
async function besideTwin(job: () => string[], launch = supervised): Promise<Round> {
  let twin!: Promise<string[]>;
  const run = await launch(job(), [], () => void (twin = linesOf(start(withTimes(job()), 'pipe'))));
  return { ...run, ratio: cpuSecondsIn(run.lines.at(-1)!) / cpuSecondsIn((await twin).at(-1)!) };
}

async function slowdown(name: string, round: (cpu: number) => Promise<Round>) {
  const rounds = await inRounds(round);
  const inJob = rounds.map(({ ratio }) => ratio - 1);
  const inDino = rounds.map(({ share }) => share);
  const totals = inJob.map((share, index) => share + inDino[index]!);
  return [
    name,
    String(rounds.length),
    mean(rounds.map(({ seconds }) => seconds)).toFixed(0),
    ...[inJob, inDino, totals].map((shares) => percent(mean(shares))),
    interval(totals),
    mean(rounds.map(({ onceSeconds }) => onceSeconds)).toFixed(2),
  ];
}

const sweep = (mebibytes: number, seconds: number, pages: string) => async (cpu: number) => {
  const job = ['timed', 'sweep', String(mebibytes), String(seconds), pages];
  const run = await supervised(onCpu(cpu, job), ['--leave-alone=twin']);
  return { ...run, ratio: Number(run.lines[2]) };
};

export async function stream() {
  return [
    HEAD,
    await slowdown('4 GiB in huge pages', sweep(4096, 60, 'huge')),
    await slowdown('4 GiB in small pages', sweep(4096, 60, 'small')),
    await slowdown('128 MiB in small pages', sweep(128, 60, 'small')),
  ];
}

export async function hpcc() {
  const lines = readFileSync('/usr/share/doc/hpcc/examples/_hpccinf.txt', 'utf8').split('\n');
  // The order of the problem, and a grid of one by one.
  const input = lines.with(5, '3500').with(10, '1').with(11, '1').join('\n');
  const job = (cpu: number) => {
    const directory = mkdtempSync(`${cwd}/hpcc-`);
    writeFileSync(`${directory}/hpccinf.txt`, input);
    return [
      'env',
      `TMPDIR=${directory}`,
      'mpirun.openmpi',
      '-n',
      '1',
      '-wdir',
      directory,
      ...onCpu(cpu, ['hpcc']),
    ];
  };
  return [
    HEAD,
    await slowdown('hpcc', (cpu) => besideTwin(() => job(cpu))),
    await slowdown('hpcc, neither under dino', (cpu) => besideTwin(() => job(cpu), unmanaged)),
  ];
}

/** The least of several looks: a child that is caught alive has descriptors for a moment. */
async function restingUse(pid: number) {
  const uses = [];
  for (let look = 0; look < 5; look++) uses.push(await setTimeout(1000).then(() => usageOf(pid, 'timed')));
  const { descriptors, resident } = minBy(uses, (use) => use.descriptors)!;
  return `${descriptors} descriptors, ${resident.toFixed(0)} MiB`;
}

export async function churn() {
  const job = ['timed', 'spawn', '70'];
  const child = start([...underDino(), ...job]);
  const early = await setTimeout(16_000).then(() => restingUse(child.pid!));
  const late = await setTimeout(40_000).then(() => restingUse(child.pid!));
  await once(child, 'exit');
  return [
    HEAD,
    await slowdown('1000 processes a second', (cpu) => besideTwin(() => onCpu(cpu, job))),
    [`dino after 20 s: ${early}; after 65 s: ${late}`, ...HEAD.slice(1).map(() => '')],
  ];
}
