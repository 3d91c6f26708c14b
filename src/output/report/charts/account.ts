// The account as charts: a bar for each rank, and the whole allocation over time.
import * as Plot from '@observablehq/plot';
import type { History } from '../history.js';
import { PART_NAMES, type Part } from '../account.js';
import type { RankReport } from '../rank-reports.js';
import { clip } from '../table.js';
import type { Options } from './frame.js';

export const PART_COLOURS: Record<Part, string> = {
  computing: '#27506e',
  localMemory: '#6fa3c7',
  remoteMemory: '#b5367a',
  mpi: '#e8710a',
  openmp: '#f2c14e',
  undivided: '#9aa3ad',
  others: '#5b4a3f',
  idle: '#eceef1',
};

const COLOUR = { domain: PART_NAMES, range: Object.values(PART_COLOURS) };
const MOST = { bars: 1024, labels: 16 };

export function accountByRank(ranks: readonly RankReport[]): Options {
  const shown = ranks.slice(0, MOST.bars);
  const bars = shown.flatMap(({ parts }, place) =>
    PART_NAMES.filter((part) => parts[part] > 0).map((part) => ({ place, part, seconds: parts[part] })),
  );
  const labelOf = (place: number): string => String(shown[place]!.rank ?? clip(shown[place]!.name, 10));
  const step = Math.ceil(shown.length / MOST.labels);
  return {
    height: 240,
    color: COLOUR,
    x: {
      type: 'band',
      label: shown[0]!.rank === null ? 'process' : 'rank',
      padding: shown.length > 64 ? 0 : shown.length > 8 ? 0.15 : 0.5,
      round: false,
      ticks: [...shown.keys()].filter((place) => place % step === 0),
      tickFormat: labelOf,
    },
    y: { label: 'CPU seconds', ticks: 4, grid: true },
    marks: [
      Plot.barY(bars, {
        x: 'place',
        y: 'seconds',
        fill: 'part',
        order: PART_NAMES,
        shapeRendering: 'crispEdges',
      }),
    ],
  };
}

export function accountOverTime(history: History): Options {
  const bars = history.account
    .buckets(2)
    .flatMap(({ from, to, amounts }) =>
      [...amounts].flatMap(([part, seconds]) =>
        seconds > 0 && to > from ? { from, to, part, cpus: seconds / (to - from) } : [],
      ),
    );
  return {
    height: 220,
    color: COLOUR,
    y: { label: 'CPUs', ticks: 4 },
    marks: [
      Plot.rectY(bars, {
        x1: 'from',
        x2: 'to',
        y: 'cpus',
        fill: 'part',
        order: PART_NAMES,
        shapeRendering: 'crispEdges',
      }),
    ],
  };
}
