// The page's charts, drawn with Observable Plot into SVG when the report is made. The page itself runs no script.
import * as Plot from '@observablehq/plot';
import { addTo, groupBy, sum } from '../collections.js';
import { MIB } from '../units.js';
import { classOfSeat, domainOfSeat, SHOWN_CLASSES, type History, type Seat } from './history.js';
import { localityOf, type Reported } from './host-report.js';
import { clip } from './table.js';
import { largest, type Bucket } from './tally.js';
import { SOURCE_NAMES } from './wording.js';

type Options = NonNullable<Parameters<typeof Plot.plot>[0]>;

/** Distinct to colour-blind readers too. */
export const CLASS_COLOURS = {
  'super-devil': '#8c1d5b',
  devil: '#e8710a',
  turtle: '#4a9ec9',
  unmeasured: '#c4c8cc',
};
const BY_CLASS = { domain: SHOWN_CLASSES, range: SHOWN_CLASSES.map((name) => CLASS_COLOURS[name]) };
const INK = '#27506e';
const LANE_HEIGHT = 17;
const MAX_CELLS = 4000;

export interface Chart {
  readonly title: string;
  readonly caption: string;
  readonly isByClass?: boolean;
  readonly options: Options;
}

/** Every chart has the same margins and time axis, so that they line up. */
function frame({ clock: { seconds } }: History): Options {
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

const domainLabel = ({ playback }: History, id: number): string =>
  `domain ${id}, node ${playback.machine!.domains[id]?.node ?? '?'}`;

/** How many buckets make one, for a chart with this many rows. */
const mergeFor = (rows: number, { clock }: History): number =>
  Math.ceil((rows * clock.seconds) / clock.width / MAX_CELLS);

/** Joins neighbours in time that would look the same. */
function joined<T extends { from: number; to: number }>(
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

/** A bar for each stay of a thread in a domain, in the first lane of that domain that is free. */
function threadLanes(history: History): Options {
  const cells = [...history.lanes!].flatMap(([id, { name, seats }]) =>
    seats.buckets().map(({ from, to, amounts }) => {
      const seat = largest(amounts)!;
      return { from, to, id, name, domain: domainOfSeat(seat), class: classOfSeat(seat) };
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

function threadCounts(history: History): Options {
  const { domains } = history.playback.machine!;
  const stack = ({
    from,
    to,
    amounts,
  }: Bucket<Seat>): { from: number; to: number; seat: Seat; low: number; high: number }[] => {
    const heights = new Map<number, number>();
    return [...amounts]
      .sort(([a], [b]) => a - b)
      .map(([seat, seconds]) => {
        const low = heights.get(domainOfSeat(seat)) ?? 0;
        addTo(heights, domainOfSeat(seat), Math.round((10 * seconds) / (to - from)) / 10 || 0);
        return { from, to, seat, low, high: heights.get(domainOfSeat(seat))! };
      });
  };
  const cells = history.seats.buckets(mergeFor(2 * domains.length, history)).flatMap(stack);
  const bars = joined(
    cells,
    ({ seat }) => seat,
    ({ low, high }) => `${low} ${high}`,
  );
  const most = Math.ceil(bars.reduce((highest, { high }) => Math.max(highest, high), 1));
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
        fy: ({ seat }: { seat: Seat }) => domainOfSeat(seat),
        fill: ({ seat }: { seat: Seat }) => classOfSeat(seat),
        title: ({ seat, low, high }: (typeof bars)[number]) =>
          `${classOfSeat(seat)}: ${Number((high - low).toFixed(1))}`,
        shapeRendering: 'crispEdges',
      }),
    ],
  };
}

function intensityCells(history: History): { options: Options; most: number } {
  const { domains } = history.playback.machine!;
  const cells = history.intensity
    .buckets(mergeFor(domains.length, history))
    .flatMap(({ from, to, amounts }) =>
      [...amounts].map(([domain, amount]) => ({
        from,
        to,
        domain,
        value: Number((amount / (to - from) || 0).toPrecision(2)),
      })),
    );
  const bars = joined(
    cells,
    ({ domain }) => domain,
    ({ value }) => value,
  );
  const most = bars.reduce((highest, { value }) => Math.max(highest, value), 0);
  const last = [...groupBy(bars, ({ domain }) => domain).values()].map((row) => row.at(-1)!);
  const options: Options = {
    height: domains.length * (domains.length > 8 ? 16 : 24) + 60,
    color: { type: 'linear', domain: [0, most || 1], range: ['#f3f4f6', INK] },
    y: {
      domain: domains.map(({ id }) => id),
      label: null,
      tickSize: 0,
      tickFormat: (id: number) => domainLabel(history, id),
    },
    marks: [
      Plot.barX(bars, {
        x1: 'from',
        x2: 'to',
        y: 'domain',
        fill: 'value',
        title: 'value',
        shapeRendering: 'crispEdges',
      }),
      Plot.text(last, { y: 'domain', text: 'value', frameAnchor: 'right', textAnchor: 'start', dx: 8 }),
    ],
  };
  return { options, most };
}

function locality({ hotMiB }: History): Options {
  const points = hotMiB
    .buckets()
    .flatMap(({ from, to, amounts }) =>
      [from, to].map((seconds) => ({ seconds, percent: 100 * localityOf(amounts)! })),
    );
  return {
    height: 170,
    y: { domain: [0, 100], label: '% local', ticks: [0, 50, 100], grid: true },
    marks: [
      Plot.areaY(points, { x: 'seconds', y1: 0, y2: 'percent', fill: INK, fillOpacity: 0.12 }),
      Plot.lineY(points, { x: 'seconds', y: 'percent', stroke: INK, strokeWidth: 2 }),
    ],
  };
}

function pageMoves({ movedBytes }: History): Options {
  const bars = movedBytes.buckets(2).map(({ from, to, amounts }) => ({
    from,
    to,
    mebibytes: sum(amounts.values(), Number) / MIB,
    nodes: [...amounts.keys()].join(', '),
  }));
  return {
    height: 170,
    y: { label: 'MiB', ticks: 3, grid: true },
    marks: [
      Plot.rectY(bars, {
        x1: 'from',
        x2: 'to',
        y: 'mebibytes',
        fill: INK,
        stroke: INK,
        title: ({ mebibytes, nodes }: (typeof bars)[number]) =>
          `${Math.round(mebibytes)} MiB to node ${nodes}`,
      }),
      Plot.ruleY([0]),
    ],
  };
}

export function chartsOf({ report, history }: Reported): Chart[] {
  if (report.busyThreads === 0 || report.source === null || history.clock.seconds === 0) return [];
  const intensity = intensityCells(history);
  const charts: (Chart | false)[] = [
    {
      title: 'Threads over domains',
      caption: history.lanes ? 'Each bar is a busy thread.' : 'The busy threads of each class, stacked.',
      isByClass: true,
      options: history.lanes ? threadLanes(history) : threadCounts(history),
    },
    {
      title: 'Intensity per domain',
      caption: `The sum over its threads of ${SOURCE_NAMES[report.source]}. The darkest is ${intensity.most}; the last value is on the right.`,
      options: intensity.options,
    },
    report.locality !== null && {
      title: 'Locality',
      caption: 'The share of hot memory that is on the node of its threads.',
      options: locality(history),
    },
    report.movedBytes > 0 && {
      title: 'Page moves',
      caption: report.dryRun ? 'What dino would have moved.' : 'What dino moved.',
      options: pageMoves(history),
    },
  ];
  return charts.flatMap((chart) =>
    chart ? { ...chart, options: { ...frame(history), ...chart.options } } : [],
  );
}
