import * as Plot from '@observablehq/plot';
import { addTo } from '../../../util/collections.js';
import { classOfSpot, domainOfSpot, SHOWN_CLASSES, type History, type Spot } from '../history.js';
import type { Elements } from '../elements.js';
import { CLASS_MEANINGS } from '../wording.js';
import { clip } from '../table.js';
import { largest, type Bucket } from '../tally.js';
import { domainLabel, joined, mergeFor, type Options } from './frame.js';

/** Distinct to colour-blind readers too. */
export const CLASS_COLOURS = {
  'super-devil': '#8c1d5b',
  devil: '#e8710a',
  turtle: '#4a9ec9',
  unmeasured: '#c4c8cc',
};

export const classKey = (page: Elements): HTMLElement[] =>
  SHOWN_CLASSES.map((name) => page.key(CLASS_MEANINGS[name], CLASS_COLOURS[name]));

const BY_CLASS = { domain: SHOWN_CLASSES, range: SHOWN_CLASSES.map((name) => CLASS_COLOURS[name]) };
const LANE_HEIGHT = 17;

/** A bar for each stay of a thread in a domain, in the first lane of that domain that is free. */
export function threadLanes(history: History): Options {
  const cells = [...history.lanes!].flatMap(([id, { name, spots }]) =>
    spots.buckets().map(({ from, to, amounts }) => {
      const spot = largest(amounts)!;
      return { from, to, id, name, domain: domainOfSpot(spot), class: classOfSpot(spot) };
    }),
  );
  const domains = history.playback.machine!.domains.map(({ id }) => id);
  const busyUntil = new Map(domains.map((id) => [id, [0]]));
  const stays = joined(
    cells,
    ({ id }) => id,
    ({ domain }) => domain,
  )
    .sort((a, b) => a.from - b.from || a.id - b.id)
    .map((stay) => {
      const lanes = busyUntil.get(stay.domain) ?? [];
      const free = lanes.findIndex((until) => until <= stay.from);
      const lane = free < 0 ? lanes.length : free;
      lanes[lane] = stay.to;
      return { ...stay, lane };
    });
  let rows = 0;
  const tops = new Map([...busyUntil].map(([id, { length }]) => [id, (rows += length + 0.6) - length - 0.3]));
  const rowOf = (cell: { id: number; from: number }): number => {
    const stay = stays.find(({ id, from, to }) => id === cell.id && from <= cell.from && cell.from < to);
    return (tops.get(stay?.domain ?? 0) ?? 0) + (stay?.lane ?? 0);
  };
  const bars = joined(
    cells,
    ({ id }) => id,
    (cell) => `${cell.domain} ${cell.class}`,
  ).map((bar) => ({ ...bar, row: rowOf(bar) }));
  const nameOf = ({ name, id }: { name: string; id: number }): string => `${clip(name, 15)} ${id}`;
  return {
    height: rows * LANE_HEIGHT + 60,
    color: BY_CLASS,
    y: { domain: [rows, 0], axis: null },
    marks: [
      Plot.ruleY([...tops.values(), rows + 0.3], { y: (top: number) => top - 0.3, strokeOpacity: 0.25 }),
      Plot.text(domains, {
        y: (id: number) => tops.get(id)! + busyUntil.get(id)!.length / 2,
        text: (id: number) => domainLabel(history, id),
        frameAnchor: 'left',
        textAnchor: 'end',
        dx: -10,
      }),
      Plot.rect(bars, {
        x1: 'from',
        x2: 'to',
        y1: 'row',
        y2: ({ row }: { row: number }) => row + 1,
        fill: 'class',
        insetTop: 1,
        insetBottom: 1,
        title: (bar: (typeof bars)[number]) => `${nameOf(bar)}: ${bar.class}`,
      }),
      Plot.ruleX(stays, {
        x: 'from',
        y1: rowOf,
        y2: (stay: (typeof stays)[number]) => rowOf(stay) + 1,
        stroke: 'white',
        strokeWidth: 2,
      }),
      Plot.text(
        stays.filter(({ from, to }) => to - from > history.clock.seconds / 5),
        {
          x: 'to',
          y: (stay: (typeof stays)[number]) => rowOf(stay) + 0.5,
          text: nameOf,
          textAnchor: 'end',
          dx: -5,
          fill: 'white',
          fontWeight: 600,
          fontSize: 11,
        },
      ),
    ],
  };
}

export function threadCounts(history: History): Options {
  const { domains } = history.playback.machine!;
  const stack = ({
    from,
    to,
    amounts,
  }: Bucket<Spot>): { from: number; to: number; spot: Spot; low: number; high: number }[] => {
    const heights = new Map<number, number>();
    return [...amounts]
      .sort(([a], [b]) => a - b)
      .map(([spot, seconds]) => {
        const low = heights.get(domainOfSpot(spot)) ?? 0;
        addTo(heights, domainOfSpot(spot), Math.round((10 * seconds) / (to - from)) / 10 || 0);
        return { from, to, spot, low, high: heights.get(domainOfSpot(spot))! };
      });
  };
  const cells = history.spots.buckets(mergeFor(2 * domains.length, history)).flatMap(stack);
  const bars = joined(
    cells,
    ({ spot }) => spot,
    ({ low, high }) => `${low} ${high}`,
  );
  const most = Math.round(bars.reduce((highest, { high }) => Math.max(highest, high), 1));
  return {
    height: domains.length * Math.max(26, 240 / domains.length) + 60,
    color: BY_CLASS,
    y: { domain: [0, most], ticks: [most], axis: 'right', label: 'threads' },
    fy: {
      domain: domains.map(({ id }) => id),
      label: null,
      axis: 'left',
      tickFormat: (id: number) => domainLabel(history, id),
      padding: 0.15,
    },
    marks: [
      Plot.frame({ fill: '#f3f4f6' }),
      Plot.rect(bars, {
        x1: 'from',
        x2: 'to',
        y1: 'low',
        y2: 'high',
        fy: ({ spot }: { spot: Spot }) => domainOfSpot(spot),
        fill: ({ spot }: { spot: Spot }) => classOfSpot(spot),
        title: ({ spot, low, high }: (typeof bars)[number]) =>
          `${classOfSpot(spot)}: ${Number((high - low).toFixed(1))}`,
        shapeRendering: 'crispEdges',
      }),
    ],
  };
}
