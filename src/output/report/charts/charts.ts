// The page's charts, drawn with Observable Plot into SVG when the report is made. The page itself runs no script.
import * as Plot from '@observablehq/plot';
import { groupBy, sum } from '../../../util/collections.js';
import { MIB } from '../../../util/units.js';
import { PART_NAMES, PARTS } from '../account.js';
import type { History } from '../history.js';
import { localShareIn, type Reported } from '../host-report.js';
import { nameSource } from '../wording.js';
import { accountByRank, accountOverTime, PART_COLOURS } from './account.js';
import { domainLabel, frame, joined, mergeFor, type Options } from './frame.js';
import { threadCounts, threadLanes } from './threads.js';

const INK = '#27506e';

export interface Chart {
  readonly title: string;
  readonly caption: string;
  /** What its colours mean. */
  readonly key?: readonly (readonly [meaning: string, colour: string])[];
  readonly isByClass?: boolean;
  readonly options: Options;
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
      [from, to].map((seconds) => ({ seconds, percent: 100 * localShareIn(amounts)! })),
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

export function accountCharts({ report: { account, ranks }, history }: Reported): Chart[] {
  if (!account) return [];
  const key = PART_NAMES.filter((part) => account.parts[part] >= 0.002 * account.allocatedSeconds).map(
    (part) => [PARTS[part], PART_COLOURS[part]] as const,
  );
  const timed = ranks.filter(({ runSeconds }) => runSeconds > 0);
  const charts = [
    { title: 'The allocation over time', options: accountOverTime(history) },
    ...(timed.length > 1
      ? [{ title: `Each ${timed[0]!.rank === null ? 'process' : 'rank'}`, options: accountByRank(timed) }]
      : []),
  ];
  return charts.map(({ title, options }) => ({
    title,
    caption: '',
    key,
    options: { ...frame(history), ...options },
  }));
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
      caption: `The sum over its threads: ${nameSource(report)}. The darkest is ${intensity.most}; the last value is on the right.`,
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
