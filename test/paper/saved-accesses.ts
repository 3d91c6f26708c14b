// Section 4.1: after a move all of a program's pages are remote. How many of its later misses does a strategy save?
import * as Plot from '@observablehq/plot';
import { mean, sum } from '../../src/util/collections.js';
import { STRATEGIES } from '../../src/core/memory/strategies.js';
import { seededRandom } from '../../src/util/random.js';
import { OPTERON } from '../../src/tools/simulator/machines.js';
import {
  MPI_PROGRAMS,
  PROGRAMS,
  TRACE_PAGE_BYTES as PAGE,
  tracesOf,
  WINDOW_INSTRUCTIONS,
  type Trace,
} from '../../src/tools/simulator/traces.js';
import { printTable } from '../docs/figures.js';
import { writePlot } from './plots.js';

const NAMES = ['forward-backward', 'forward', 'pattern', 'random'] as const;
const SIZES = [1, 16, 64, 256, 1024, 4096, 16384];
const RATES = [1, 10, 100, 1000];

function savedShare(
  { pages, windows, missed }: Trace,
  name: (typeof NAMES)[number],
  size: number,
  samplesPerSecond: number,
) {
  const seconds = sum(
    windows,
    ([, misses]) =>
      WINDOW_INSTRUCTIONS * (OPTERON.instructionSeconds + (misses! / 1000) * OPTERON.missSeconds),
  );
  const samplesPerMiss = (samplesPerSecond * seconds) / missed.length;
  const [isLocal, random, earlier] = [new Uint8Array(pages), seededRandom(1), [] as number[]];
  let [saved, due] = [0, 0.5];
  for (const page of missed) {
    // Counted before the move that it may cause: in the whole stream, hardly any miss is the sampled one.
    saved += isLocal[page]!;
    if ((due += samplesPerMiss) >= 1) {
      due %= 1;
      const access = {
        address: page * PAGE,
        earlier,
        mapping: { start: 0, end: pages * PAGE },
        windowBytes: size * PAGE,
        unitBytes: PAGE,
        random,
      };
      if (!isLocal[page])
        for (const { start, end } of STRATEGIES[name](access)) isLocal.fill(1, start / PAGE, end / PAGE);
      earlier.push(page * PAGE);
    }
  }
  return saved / missed.length;
}

export async function savedAccesses() {
  // A program that hardly misses leaves too few addresses to say anything.
  const traces = [...PROGRAMS, ...MPI_PROGRAMS]
    .map((name) => tracesOf(name)[0]!)
    .filter(({ missed }) => missed.length >= 1000);
  const percent = (name: (typeof NAMES)[number], size: number, rate: number) =>
    100 * mean(traces.map((trace) => savedShare(trace, name, size, rate)));
  const points = NAMES.flatMap((name) =>
    RATES.flatMap((rate) => SIZES.map((size) => ({ name, rate, size, percent: percent(name, size, rate) }))),
  );
  const cell = (name: string, size: number, rate: number) =>
    `${points.find((point) => point.name === name && point.size === size && point.rate === rate)!.percent.toFixed(1)}%`;
  const columns = [
    [256, 100],
    [4096, 100],
    [4096, 10],
    [4096, 1],
  ] as const;
  printTable('saved', [
    ['Strategy', ...columns.map(([size, rate]) => `K = ${size}, ${rate}/s`)],
    ...NAMES.map((name) => [name, ...columns.map(([size, rate]) => cell(name, size, rate))]),
  ]);
  writePlot('saved-accesses', {
    height: 300,
    marginBottom: 40,
    marginTop: 45,
    x: {
      type: 'log',
      label: 'K, pages',
      ticks: [1, 100, 10_000],
      tickFormat: (size: number) => String(size),
    },
    y: { label: '% saved', domain: [0, 100], grid: true },
    fx: { label: 'samples a second' },
    marks: [
      Plot.line(points, { x: 'size', y: 'percent', fx: 'rate', stroke: 'name' }),
      Plot.text(NAMES, {
        fx: () => RATES[0],
        x: 1.3,
        y: (_, index) => 95 - 8 * index,
        text: (name) => name,
        fill: (name) => name,
        textAnchor: 'start',
      }),
    ],
  });
}
