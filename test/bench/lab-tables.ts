// Which jobs and contenders the manual compares, and its tables of them.
import { ascending } from '../../src/util/collections.js';
import { writeTable } from '../docs/figures.js';
import { CONTENDERS, type ContenderName } from './contenders.js';
import type { Figures, ScenarioName } from './scenarios.js';

export type Results = Partial<Record<ContenderName, Partial<Record<ScenarioName, Figures[]>>>>;

export interface Contest {
  scenarios: ScenarioName[];
  contenders: ContenderName[];
  /** For every contender. */
  seconds?: number;
  write?(results: Results, runs: number): Promise<void>;
}

const TITLES: Record<keyof Figures, string> = {
  localPercent: 'Local, %',
  meanLocalPercent: 'Local over the run, %',
  fullestPercent: 'Fullest node, %',
  settledSeconds: 'Settled, s',
  movedMiB: 'MiB moved',
  threadMoves: 'Thread moves',
};
const KEYS = Object.keys(TITLES) as (keyof Figures)[];

function median(values: number[]) {
  const sorted = values.toSorted(ascending);
  return (sorted[(sorted.length - 1) >> 1]! + sorted[sorted.length >> 1]!) / 2;
}

const show = (value: number) => (value === Infinity ? 'no' : value.toFixed(0));

/** The range, after the median if there are more than two runs. */
function cell(runs: Figures[], key: keyof Figures) {
  const values = runs.flatMap((run) => run[key] ?? []).toSorted(ascending);
  if (values.length === 0) return '';
  const [least, most] = [show(values[0]!), show(values.at(-1)!)];
  if (least === most) return least;
  return values.length > 2 ? `${show(median(values))} (${least}–${most})` : `${least}–${most}`;
}

export const byScenario = (results: Results, contender: ContenderName) => [
  [CONTENDERS[contender].title, ...Object.values(TITLES)],
  ...Object.entries(results[contender]!).map(([name, runs]) => [name, ...KEYS.map((key) => cell(runs, key))]),
];

function sideBySide(results: Results, corner: string, cellOf: (runs: Figures[]) => string) {
  const columns = Object.entries(results);
  const rows = (Object.keys(columns[0]![1]) as ScenarioName[]).map((scenario) => [
    scenario,
    ...columns.map(([, column]) => cellOf(column[scenario]!)),
  ]);
  return [
    [corner, ...columns.map(([name]) => CONTENDERS[name as ContenderName].title)],
    ...rows.filter((row) => row[1]),
  ];
}

const caption = (runs: number, what = runs > 2 ? 'median and range' : 'range') =>
  `measured in the emulated lab; ${runs > 1 ? `${what} of ${runs} runs` : 'one run'}`;

async function writeRivals(results: Results, runs: number) {
  for (const key of KEYS.filter((key) => key !== 'meanLocalPercent'))
    await writeTable(
      key,
      sideBySide(results, TITLES[key], (all) => cell(all, key)),
      caption(runs),
    );
  const brief = (all: Figures[]) =>
    (['localPercent', 'fullestPercent', 'movedMiB'] as const)
      .map((key) => show(median(all.map((run) => run[key]!))))
      .join('/');
  await writeTable('headline', sideBySide(results, 'Job', brief), caption(runs, 'median'), 'README.md');
}

function writeStart(results: Results, runs: number) {
  const both = (all: Figures[]) => `${cell(all, 'meanLocalPercent')} / ${cell(all, 'movedMiB')}`;
  return writeTable('start', sideBySide(results, 'Local, % / MiB moved', both), caption(runs));
}

export const CONTESTS = {
  rivals: {
    scenarios: ['packed', 'stranded', 'good', 'omp-serial', 'table', 'hybrid', 'lammps', 'hpcc'],
    contenders: ['linux', 'kernel', 'numad', 'interleave', 'expert', 'dino', 'launcher', 'no-perf'],
    write: writeRivals,
  },
  start: {
    scenarios: ['mpich', 'mpich-inside', 'hybrid', 'omp-parallel', 'good', 'hpcc'],
    contenders: ['linux', 'expert', 'dino', 'no-perf', 'no-balancing', 'neither'],
    seconds: 12,
    write: writeStart,
  },
  alone: {
    scenarios: ['packed', 'stranded', 'omp-serial', 'omp-random', 'omp-mixed', 'sparse'],
    contenders: ['dino-alone'],
    write: (results, runs) => writeTable('alone', byScenario(results, 'dino-alone'), caption(runs)),
  },
} satisfies Record<string, Contest>;
