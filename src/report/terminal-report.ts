import { groupBy, minBy, sum } from '../util/collections.js';
import { printable } from '../util/stderr.js';
import { formatList } from '../topology/cpu-set.js';
import { count, formatBytes, formatSeconds } from '../util/units.js';
import type { ShownClass } from './history.js';
import type { HostReport, ProcessReport } from './host-report.js';
import { alignColumns, clip, wrap } from './table.js';
import { describeMove, factsOf, percentOrDash, staysIn, threadsIn } from './wording.js';

const LETTERS: Record<ShownClass, string> = { 'super-devil': 'D', devil: 'd', turtle: 't', unmeasured: '?' };
const STRIP_LENGTH = 24;
const MAX_ROWS = 24;
const MAX_MOVES = 8;

function strip({ classes }: ProcessReport, seconds: number): string {
  const step = seconds / STRIP_LENGTH;
  return Array.from({ length: STRIP_LENGTH }, (_, cell) => {
    const overlap = ({ from, to }: { from: number; to: number }): number =>
      Math.min(to, (cell + 1) * step) - Math.max(from, cell * step);
    const most = minBy(classes, (stretch) => -overlap(stretch));
    return most && overlap(most) > 0 ? LETTERS[most.class] : '.';
  }).join('');
}

function row(processes: readonly ProcessReport[], seconds: number): string[] {
  const [first] = processes as [ProcessReport];
  const located = processes.flatMap(({ locality }) => locality ?? []);
  return [
    `${clip(first.name, 12)} ${processes.length > 1 ? `x${processes.length}` : first.id}`,
    strip(first, seconds),
    clip(formatList(processes.flatMap(({ domains }) => domains)), 7),
    percentOrDash(located.length > 0 ? sum(located, Number) / located.length : null),
    String(sum(processes, ({ threadMoves }) => threadMoves)),
    formatBytes(sum(processes, ({ movedBytes }) => movedBytes)),
  ];
}

/** Of many processes, those with one name and one history share a row. */
function processTable({ processes, omittedProcesses, seconds }: HostReport): string[] {
  if (processes.length === 0) return ['No thread was seen to be busy.'];
  const busyOf = (group: readonly ProcessReport[]): number => sum(group, ({ busySeconds }) => busySeconds);
  const groups =
    processes.length <= MAX_ROWS
      ? processes.toSorted((a, b) => a.id - b.id).map((process) => [process])
      : [...groupBy(processes, (process) => process.name + strip(process, seconds)).values()].sort(
          (a, b) => busyOf(b) - busyOf(a),
        );
  const hidden = sum(groups.slice(MAX_ROWS), ({ length }) => length) + omittedProcesses;
  return [
    ...alignColumns([
      ['PROCESS', 'CLASS OVER TIME', 'DOMAINS', 'LOCAL', 'MOVES', 'PAGES'],
      ...groups.slice(0, MAX_ROWS).map((group) => row(group, seconds)),
    ]),
    ...(hidden > 0 ? [`and ${count(hidden, 'briefer process', 'briefer processes')}: see --json`] : []),
    'D super-devil, d devil, t turtle, ? not measured, . not busy',
  ];
}

const section = (title: string, items: readonly string[], width: number): string[] =>
  items.length > 0 ? ['', title, ...items.flatMap((item) => wrap('  - ', printable(item), width))] : [];

export function drawReport(report: HostReport, width: number): string[] {
  const { latestMoves, findings } = report;
  const moves = latestMoves
    .slice(-MAX_MOVES)
    .map((move) => `${formatSeconds(move.t)}: ${describeMove(move)}`);
  return [
    ...wrap('', printable(`${report.host}: ${report.job}`), width),
    ...factsOf(report).flatMap(([label, text]) => wrap(`  ${label}`.padEnd(13), printable(text), width)),
    '',
    ...processTable(report),
    ...section(latestMoves.length > MAX_MOVES ? 'Latest moves' : 'Moves', moves, width),
    ...section('Threads at the end', threadsIn(report).slice(0, MAX_ROWS), width),
    ...section('Left in place', staysIn(report), width),
    ...section(
      'Findings',
      findings.length > 0 ? findings.map(({ text }) => text) : ['Nothing stands out.'],
      width,
    ),
    ...section('Notes', report.notes, width),
  ];
}
