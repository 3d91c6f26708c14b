// Which jobs and contenders the manual compares, and its tables of them.
import { ascending } from '../../src/util/collections.js';
import { printTable, writeTable } from '../docs/figures.js';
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

/** How the README introduces a job. */
const IN_PLAIN_WORDS: Record<string, string> = {
  packed: 'Streaming processes fill two nodes',
  stranded: 'All memory lies on one node',
  'omp-serial': 'One thread initialised the array',
  table: 'All threads read one table',
  hybrid: 'Unbound ranks of two threads',
  hpcc: 'HPC Challenge, unbound',
  good: 'Well placed already',
};
const IN_README: ContenderName[] = ['linux', 'kernel', 'numad', 'expert', 'dino'];

/** The fault that a job ends with. A table that all threads read cannot be local. */
function outcome(runs: Figures[], scenario: string) {
  const [local, fullest] = (['localPercent', 'fullestPercent'] as const).map((key) =>
    median(runs.map((run) => run[key]!)),
  );
  if (local! < 95 && scenario !== 'table') return `${show(local!)}% local`;
  return fullest! > 30 ? `${show(fullest!)}% on one node` : '✓';
}

export async function writeRivals(results: Results, runs: number) {
  const tableOf = (key: keyof Figures) => sideBySide(results, TITLES[key], (all) => cell(all, key));
  for (const key of ['localPercent', 'fullestPercent', 'movedMiB', 'settledSeconds', 'threadMoves'] as const)
    printTable(key, tableOf(key));
  const headline = [
    ['Job', ...IN_README.map((name) => CONTENDERS[name].title)],
    ...Object.entries(IN_PLAIN_WORDS).map(([scenario, words]) => [
      words,
      ...IN_README.map((name) => outcome(results[name]![scenario as ScenarioName]!, scenario)),
    ]),
  ];
  await writeTable('headline', headline, caption(runs, 'median'), 'README.md');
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
  },
  alone: {
    scenarios: ['packed', 'stranded', 'omp-serial', 'omp-random', 'omp-mixed', 'sparse'],
    contenders: ['dino-alone'],
  },
} satisfies Record<string, Contest>;
