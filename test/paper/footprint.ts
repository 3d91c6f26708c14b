// How often the footprint estimate and the traced miss rate put a second of a program in the same class.
import { mean } from '../../src/util/collections.js';
import { DEFAULTS } from '../../src/core/settings/options.js';
import { MACHINES, type SimulatedMachine } from '../../src/tools/simulator/machines.js';
import { missesAt } from '../../src/tools/simulator/model.js';
import {
  MPI_PROGRAMS,
  PAGES_IN_SECOND,
  PAGES_IN_WINDOW,
  PROGRAMS,
  TRACE_PAGE_BYTES,
  tracesOf,
} from '../../src/tools/simulator/traces.js';
import { formatPercent } from '../../src/util/units.js';
import { printTable } from '../docs/figures.js';

const WINDOWS_IN_SECOND = 92;

/** Every whole second of a trace: its miss rate with a fair share of the cache, and two footprints in cache shares. */
export function secondsOf(name: string, { hardware, machine: { cacheShareBytes } }: SimulatedMachine) {
  const { windows } = tracesOf(name)[0]!;
  const inShares = (pages: number) => (pages * TRACE_PAGE_BYTES) / cacheShareBytes;
  return windows.slice(WINDOWS_IN_SECOND).map((last, index) => {
    const misses = mean(
      windows
        .slice(index + 1, index + 1 + WINDOWS_IN_SECOND)
        .map((window) => missesAt(window, hardware.privateCacheBytes + cacheShareBytes)),
    );
    return {
      misses,
      isHungry: misses >= DEFAULTS.devilThreshold,
      second: inShares(last[PAGES_IN_SECOND]!),
      glance: inShares(last[PAGES_IN_WINDOW]!),
    };
  });
}

export function footprint() {
  const rows = [
    [
      'Machine',
      'Same class',
      'Quiet taken for hungry',
      'Hungry taken for quiet',
      'Mostly wrong for',
      'Same at 4, 8, 16 shares',
      'Same with a 10 ms window',
    ],
  ];
  for (const build of Object.values(MACHINES)) {
    const programs = [...PROGRAMS, ...MPI_PROGRAMS].map((name) => ({
      name,
      seconds: secondsOf(name, build()),
    }));
    type Test = (second: (typeof programs)[number]['seconds'][number]) => boolean;
    // Each program weighs the same, however long its trace.
    const share = (test: Test, some = programs) =>
      mean(some.map(({ seconds }) => seconds.filter(test).length / seconds.length));
    const agrees =
      (threshold: number, span: 'second' | 'glance' = 'second'): Test =>
      (one) =>
        one[span] >= threshold === one.isHungry;
    const usual = agrees(DEFAULTS.footprintThreshold);
    rows.push([
      build().name,
      formatPercent(share(usual)),
      formatPercent(share((one) => !usual(one) && !one.isHungry)),
      formatPercent(share((one) => !usual(one) && one.isHungry)),
      programs.flatMap((program) => (share(usual, [program]) < 0.5 ? program.name : [])).join(', '),
      [4, 8, 16].map((threshold) => formatPercent(share(agrees(threshold)))).join(', '),
      formatPercent(share(agrees(DEFAULTS.footprintThreshold, 'glance'))),
    ]);
  }
  printTable('footprint', rows);
}
