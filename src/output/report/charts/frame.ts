// What the charts have in common.
import type * as Plot from '@observablehq/plot';
import { groupBy } from '../../../util/collections.js';
import type { History } from '../history.js';

export type Options = Plot.PlotOptions;

const MAX_CELLS = 4000;

/** Every chart has the same margins and time axis, so that they line up. */
export function frame({ clock: { seconds } }: History): Options {
  const [unit, name] = seconds >= 7200 ? [3600, 'hours'] : seconds >= 300 ? [60, 'minutes'] : [1, 'seconds'];
  const step = [1, 2, 5, 10]
    .map((factor) => factor * 10 ** Math.floor(Math.log10(seconds / unit / 10)))
    .find((size) => size * unit * 12 >= seconds)!;
  return {
    width: 960,
    marginLeft: 150,
    marginRight: 80,
    marginTop: 22,
    marginBottom: 38,
    style: { fontSize: '12px' },
    x: {
      domain: [0, seconds],
      label: name,
      ticks: Array.from({ length: Math.floor(seconds / unit / step) + 1 }, (_, index) => index * step * unit),
      tickFormat: (value: number) => String(Number((value / unit).toPrecision(6))),
    },
  };
}

export const domainLabel = ({ playback }: History, id: number): string =>
  `domain ${id}, node ${playback.machine!.domains[id]?.node ?? '?'}`;

/** How many buckets make one, for a chart with this many rows. */
export const mergeFor = (rows: number, { clock }: History): number =>
  Math.ceil((rows * clock.seconds) / clock.width / MAX_CELLS);

/** Joins neighbours in time that would look the same. */
export function joined<T extends { from: number; to: number }>(
  cells: readonly T[],
  rowOf: (cell: T) => unknown,
  lookOf: (cell: T) => unknown,
): T[] {
  return [...groupBy(cells, rowOf).values()].flatMap((row) => {
    const kept: T[] = [];
    for (const cell of row) {
      const last = kept.at(-1);
      if (last?.to === cell.from && lookOf(last) === lookOf(cell)) last.to = cell.to;
      else kept.push({ ...cell });
    }
    return kept;
  });
}
