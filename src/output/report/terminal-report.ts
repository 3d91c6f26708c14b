import { formatList } from '../../host/topology/cpu-set.js';
import { groupBy, mean, minBy, sum } from '../../util/collections.js';
import { printable } from '../../util/stderr.js';
import { count, formatSeconds, percentOrDash } from '../../util/units.js';
import { accountSentences, rankRows } from './account-view.js';
import { tableOfCommands } from './command-labels.js';
import type { ShownClass } from './history.js';
import type { HostReport, ProcessReport } from './host-report.js';
import { describeData, functionRows, nameData, qualifyProfile } from './profile-text.js';
import { alignColumns, clip, wrap } from './table.js';
import { commandOf, describeMove, factsOf, staysIn, threadsIn, conclusionsOf } from './wording.js';

const LETTERS: Record<ShownClass, string> = { 'super-devil': 'D', devil: 'd', turtle: 't', unmeasured: '?' };
const MAX_FILE_LENGTH = 24;
const MAX_ROWS = 24;
const MAX_MOVES = 8;

function strip({ classes }: ProcessReport, seconds: number, length: number): string {
  const step = seconds / length;
  return Array.from({ length }, (_, cell) => {
    const overlap = ({ from, to }: { from: number; to: number }): number =>
      Math.min(to, (cell + 1) * step) - Math.max(from, cell * step);
    const most = minBy(classes, (stretch) => -overlap(stretch));
    return most && overlap(most) > 0 ? LETTERS[most.class] : '.';
  }).join('');
}

function row(processes: readonly ProcessReport[], overTime: string): string[] {
  const located = processes.flatMap(({ locality }) => locality ?? []);
  return [
    clip(formatList(processes.flatMap(({ rank }) => rank ?? [])), 7) || '-',
    processes.length > 1 ? `x${processes.length}` : String(processes[0]!.id),
    String(sum(processes, ({ threads }) => threads)),
    clip(formatList(processes.flatMap(({ cpus }) => cpus ?? [])), 9) || '-',
    percentOrDash(mean(processes.map(({ wait }) => wait))),
    percentOrDash(located.length > 0 ? mean(located) : null),
    overTime,
  ];
}

/** Of many processes, those with one name and one history share a row. */
function processTable({ processes, omittedProcesses, seconds }: HostReport, width: number): string[] {
  if (processes.length === 0) return ['No thread was seen to be busy.'];
  const stripOf = (process: ProcessReport): string => strip(process, seconds, width < 100 ? 12 : 24);
  const busyOf = (group: readonly ProcessReport[]): number => sum(group, ({ busySeconds }) => busySeconds);
  const groups =
    processes.length <= MAX_ROWS
      ? processes.toSorted((a, b) => (a.rank ?? 0) - (b.rank ?? 0) || a.id - b.id).map((process) => [process])
      : [...groupBy(processes, (process) => process.name + stripOf(process)).values()].sort(
          (a, b) => busyOf(b) - busyOf(a),
        );
  const hidden = sum(groups.slice(MAX_ROWS), ({ length }) => length) + omittedProcesses;
  const shown = groups.slice(0, MAX_ROWS);
  const head = ['RANK', 'PROCESS', 'THREADS', 'CPUS', 'WAIT', 'LOCAL', 'OVER TIME'];
  return [
    ...tableOfCommands(
      shown.map(([first]) => commandOf(first!)),
      [head, ...shown.map((group) => row(group, stripOf(group[0]!)))],
      width,
    ),
    ...(hidden > 0 ? [`and ${count(hidden, 'briefer process', 'briefer processes')}: see --json`] : []),
    'd memory-intensive, D very much so, t compute-bound, ? not measured, . not busy',
  ];
}

function accountTable(report: HostReport, width: number): string[] {
  const rows = rankRows(report).map((cells, at) =>
    at === 0 ? cells.map((cell) => cell.toUpperCase()) : cells,
  );
  const table = alignColumns(rows).map((line) => clip(`  ${line}`, width));
  return [...section('CPU time', accountSentences(report), width), ...table];
}

function functionTable({ functions, profileSamples }: HostReport, width: number): string[] {
  if (functions.length === 0) return [];
  const rows = functionRows(functions).map((cells, at) =>
    at === 0 ? cells.map((cell) => cell.toUpperCase()) : cells.with(-2, clip(cells.at(-2)!, MAX_FILE_LENGTH)),
  );
  return [
    '',
    'Where the time goes',
    ...[...alignColumns(rows), qualifyProfile(profileSamples)].map((line) => clip(`  ${line}`, width)),
  ];
}

const section = (title: string, items: readonly string[], width: number): string[] =>
  items.length > 0 ? ['', title, ...items.flatMap((item) => wrap('  - ', printable(item), width))] : [];

export function drawReport(report: HostReport, width: number): string[] {
  const { latestMoves } = report;
  const { verdict, findings } = conclusionsOf(report);
  const moves = latestMoves
    .slice(-MAX_MOVES)
    .map((move) => `${formatSeconds(move.t)}: ${describeMove(move)}`);
  return [
    ...wrap('', printable(`${report.host}: ${report.job}`), width),
    ...section('Verdict', verdict, width),
    ...section('Findings', findings, width),
    ...accountTable(report, width),
    ...functionTable(report, width),
    ...section(
      'Hot data',
      report.data.map((data) => `${nameData(data)}: ${describeData(data)}`),
      width,
    ),
    '',
    ...processTable(report, width),
    ...section(latestMoves.length > MAX_MOVES ? 'Latest moves' : 'Moves', moves, width),
    ...section('Threads at the end', threadsIn(report).slice(0, MAX_ROWS), width),
    ...section('Left in place', staysIn(report), width),
    ...section('Notes', report.notes, width),
    '',
    ...factsOf(report).flatMap(([label, text]) => wrap(label.padEnd(11), printable(text), width)),
  ];
}
