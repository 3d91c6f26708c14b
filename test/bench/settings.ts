// `npm run bench:settings`: the main jobs in the lab, however the kernel shares the CPUs between a job and dino.
// It writes its tables into the manual. With --jobs or --settings it only prints.
import { parseArgs } from 'node:util';
import { printTable, writeTable } from '../docs/figures.js';
import { closeLab } from '../lab/lab.js';
import {
  localityOver,
  MAIN_JOBS,
  runMainJob,
  UNBOUND_JOBS,
  watchAndAdvise,
  type MainJob,
  type Setting,
} from '../lab/main-jobs.js';
import { harmlessJob, runManaged, type HarmlessJob, type HarmlessName } from '../lab/no-harm.js';
import { workload } from '../support/project.js';

const SETTINGS: Record<string, Setting> = {
  session: { scheduling: 'session' },
  none: { scheduling: 'none' },
  cgroup: { scheduling: 'cgroup' },
  srun: { cluster: true, underSrun: true },
};

function span(values: number[], unit: string) {
  const texts = [Math.min(...values), Math.max(...values)].map((one) =>
    one === Infinity ? 'never' : one.toFixed(0),
  );
  return `${[...new Set(texts)].join('–')}${unit}`;
}

type Row = (setting: Setting, runs: number) => Promise<string>;

async function repeat<T>(runs: number, run: () => Promise<T>) {
  const results: T[] = [];
  while (results.length < runs) results.push(await run());
  return results;
}

const repair =
  (job: MainJob): Row =>
  async (setting, runs) => {
    const all = await repeat(runs, () => runMainJob(job, setting));
    const times = all.map(({ movedMiB }) => movedMiB / job.neededMiB);
    return `${span(
      all.map(({ rightAfter }) => rightAfter),
      ' s',
    )}, ${Math.max(...times).toFixed(1)}×`;
  };

const watch =
  (job: MainJob, seconds: number): Row =>
  async (setting, runs) => {
    const all = await repeat(runs, () => watchAndAdvise(job, seconds, setting));
    const right = all.filter(({ isAdviceSpread, isReplaySpread }) => isAdviceSpread && isReplaySpread).length;
    return `${span(
      all.map(({ measuredShare }) => 100 * measuredShare),
      '%',
    )}, ${right} of ${runs}`;
  };

const inSetting = (job: HarmlessJob, { underSrun }: Setting): HarmlessJob =>
  underSrun ? { ...job, command: `srun -n 1 -c 8 ${job.command}`, before: 'salloc -Q -n 8' } : job;

const leave =
  (name: HarmlessName, balancing: boolean): Row =>
  async (setting, runs) => {
    const options = { ...setting, perf: true, balancing };
    const all = await repeat(runs, () => runManaged(inSetting(harmlessJob(name, options), setting), options));
    const worst = Math.min(...all.flatMap(({ atEnd }) => atEnd));
    return `${(100 * worst).toFixed(0)}%, ${span(
      all.map(({ movedMiB }) => movedMiB),
      ' MiB',
    )}`;
  };

const start =
  (job: MainJob): Row =>
  async (setting, runs) => {
    const all = await repeat(runs, () => localityOver(24, job, setting));
    const [overRun, atEnd] = [all.map(({ overRun }) => 100 * overRun), all.map(({ atEnd }) => 100 * atEnd)];
    return `${span(overRun, '%')} over the run, ${span(atEnd, '%')} at its end, ${span(
      all.map(({ movedMiB }) => movedMiB),
      ' MiB',
    )}`;
  };

const STARTS: Record<string, Row> = {
  ...Object.fromEntries(Object.entries(UNBOUND_JOBS).map(([name, job]) => [name, start(job)])),
  'The ranks, with `--placement shares`': start({
    ...UNBOUND_JOBS['4 MPICH ranks of 2 threads'],
    flags: '--placement shares',
  }),
};

const ROWS: Record<string, Row> = {
  ...Object.fromEntries(Object.entries(MAIN_JOBS).map(([name, job]) => [name, repair(job)])),
  'bound-ranks, recorded for 25 s': watch(MAIN_JOBS['bound-ranks'], 25),
  'packed, recorded for 20 s': watch(MAIN_JOBS.packed, 20),
  good: leave('a good placement', false),
  'good, balancing on': leave('a good placement', true),
  'good and bound, balancing on': leave('a good binding', true),
};

const text = { type: 'string' } as const;
const { values } = parseArgs({ options: { runs: { ...text, default: '3' }, jobs: text, settings: text } });
const chosen = (all: object, pattern = '') =>
  Object.keys(all).filter((name) => new RegExp(pattern).test(name));
const [runs, isPart] = [Number(values.runs), values.jobs !== undefined || values.settings !== undefined];

async function tabulate(name: string, all: Record<string, Row>, settings: string[]) {
  const jobs = chosen(all, values.jobs);
  const rows = [['Job', ...settings], ...jobs.map((job) => [job])];
  for (const setting of settings)
    for (const [at, job] of jobs.entries()) {
      rows[at + 1]!.push(await all[job]!(SETTINGS[setting]!, runs));
      console.error(`${job}, ${setting}: ${rows[at + 1]!.at(-1)}`);
    }
  if (isPart) printTable(name, rows);
  else await writeTable(name, rows, `measured in the emulated lab; ${runs > 1 ? `${runs} runs` : 'one run'}`);
}

workload('team.mpich');
await tabulate('unbound', STARTS, ['cgroup']);
await tabulate('settings', ROWS, chosen(SETTINGS, values.settings));
await closeLab();
