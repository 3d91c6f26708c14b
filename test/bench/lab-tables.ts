// Which jobs and contenders the manual compares, and its tables of them.
import { ascending } from '../../src/util/collections.js';
import { writeTable } from '../docs/figures.js';
import { CONTENDERS, type ContenderName } from './contenders.js';
import type { Figures, ScenarioName } from './scenarios.js';

export type Results = Partial<Record<ContenderName, Partial<Record<ScenarioName, Figures[]>>>>;

interface Contest {
  scenarios: ScenarioName[];
  contenders: ContenderName[];
}

export const HEADLINE: Contest = {
  scenarios: ['packed', 'stranded', 'good', 'omp-serial', 'table', 'hybrid', 'lammps', 'hpcc'],
  contenders: ['linux', 'kernel', 'numad', 'interleave', 'dino', 'traffic', 'no-perf'],
};

export const ALONE: Contest = {
  scenarios: ['packed', 'stranded', 'omp-serial', 'omp-random', 'omp-mixed', 'sparse'],
  contenders: ['dino-alone'],
};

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

function headline(results: Results, corner: string, cellOf: (runs: Figures[]) => string) {
  const rows = HEADLINE.scenarios.map((scenario) => [
    scenario,
    ...HEADLINE.contenders.map((contender) => cellOf(results[contender]![scenario]!)),
  ]);
  return [
    [corner, ...HEADLINE.contenders.map((name) => CONTENDERS[name].title)],
    ...rows.filter((row) => row[1]),
  ];
}

export async function writeLabTables(results: Results, runs: number) {
  const how = `measured in the emulated lab; ${runs > 2 ? 'median and range' : 'range'} of ${runs} runs`;
  for (const key of KEYS)
    await writeTable(
      key,
      headline(results, TITLES[key], (all) => cell(all, key)),
      how,
    );
  await writeTable('alone', byScenario(results, 'dino-alone'), how);
  const brief = (all: Figures[]) =>
    (['localPercent', 'fullestPercent', 'movedMiB'] as const)
      .map((key) => show(median(all.map((run) => run[key]!))))
      .join('/');
  await writeTable(
    'headline',
    headline(results, 'Job', brief),
    `measured in the emulated lab; median of ${runs} runs`,
    'README.md',
  );
}
