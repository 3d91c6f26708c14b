import { formatList } from '../../host/topology/cpu-set.js';
import { groupBy, sum } from '../../util/collections.js';
import { printable } from '../../util/stderr.js';
import { count, formatBytes, formatSeconds, listSome, percentOrDash } from '../../util/units.js';
import { describeParts } from './account.js';
import { tableOfCommands } from './command-labels.js';
import { shownIntensity } from './intensity-text.js';
import { describeStay } from './reasons.js';
import type { JobStatus, ThreadStatus } from './status.js';
import { alignColumns, clip, wrap } from './table.js';
import { commandOf, describeMove, nameSource } from './wording.js';

const MAX_MOVES = 5;
/** Into a pipe there is no width. */
const MOST_REMARK_COLUMNS = 200;

const intensityOf = ({ intensity, farShare }: ThreadStatus, { estimate }: JobStatus): number | null =>
  farShare !== null ? 100 * farShare : intensity && shownIntensity(intensity, estimate);

const formatIntensity = (value: number | null, { estimate }: JobStatus): string =>
  value === null
    ? '-'
    : estimate === 'registers'
      ? `${value.toFixed(0)}%`
      : String(Number(value.toPrecision(3)));

function domainTable(job: JobStatus): string[] {
  const byDomain = groupBy(job.threads, ({ domain }) => domain);
  return alignColumns([
    ['DOMAIN', 'NODE', 'CPUS', 'MEMORY-INTENSIVE', 'COMPUTE-BOUND', 'UNMEASURED', 'INTENSITY IN ALL'],
    ...job.domains.map(({ id, node, cpus }) => {
      const here = byDomain.get(id) ?? [];
      const [quiet, unmeasured] = ['turtle', null].map(
        (name) => here.filter((one) => one.class === name).length,
      );
      return [
        String(id),
        node < 0 ? '-' : String(node),
        clip(formatList(cpus), 15),
        ...[here.length - quiet! - unmeasured!, quiet, unmeasured].map(String),
        formatIntensity(
          sum(here, (thread) => intensityOf(thread, job) ?? 0),
          job,
        ),
      ];
    }),
  ]);
}

function threadTable(job: JobStatus, width: number): string[] {
  const threads = job.threads.toSorted((a, b) => (b.intensity ?? -1) - (a.intensity ?? -1) || a.id - b.id);
  const spinning = new Map(
    job.ranks.flatMap(({ processes, parts, runSeconds }) =>
      processes.map((id) => [id, (parts.mpi + parts.openmp) / runSeconds || null] as const),
    ),
  );
  const rows = threads.map((thread) => [
    String(thread.rank ?? '-'),
    String(thread.id),
    clip(thread.cpus ?? '-', 11),
    percentOrDash(thread.wait),
    percentOrDash(spinning.get(thread.process) ?? null),
    job.domains.length > 1 ? String(thread.domain ?? '-') : '-',
    thread.class ?? '-',
    formatIntensity(intensityOf(thread, job), job),
    percentOrDash(thread.locality),
  ]);
  const head = ['RANK', 'THREAD', 'CPUS', 'WAIT', 'SPIN', 'DOMAIN', 'CLASS', 'INTENSITY', 'LOCAL'];
  return tableOfCommands(threads.map(commandOf), [head, ...rows], width);
}

function remarks({ threads, verdict, notes }: JobStatus): string[] {
  const stays = [...groupBy(threads, ({ stay }) => stay)].flatMap(([stay, some]) =>
    stay
      ? `${count(some.length, 'thread')} of ${listSome([...new Set(some.map(({ name }) => name))])} in place: ${describeStay(stay)}`
      : [],
  );
  return [...verdict, ...stays, ...notes];
}

/** Keeps the heading and as many rows as fit, and counts the rest. */
const fit = (table: readonly string[], lines: number, what: string): string[] =>
  table.length <= lines
    ? [...table]
    : lines < 3
      ? []
      : [...table.slice(0, lines - 1), `and ${table.length - lines + 1} more ${what}`];

function drawJob(job: JobStatus, width: number, height: number): string[] {
  const { threads, recentMoves, seconds } = job;
  const head = [
    job.job,
    `policy ${job.policy}${job.dryRun ? ' (dry run)' : ''}, ${formatSeconds(seconds)}, supervisor ${job.supervisor}${job.source ? `; intensity is ${nameSource(job)}` : ''}`,
    job.asleep
      ? 'Monitoring was paused (one domain, and --quiet). Threads will appear shortly.'
      : `${count(threads.length, 'busy thread')}, ${job.locality === null ? '' : `${percentOrDash(job.locality)} local, `}${count(job.threadMoves, 'thread move')}, ${formatBytes(job.movedBytes)} moved`,
    ...(job.account ? [`CPU time: ${describeParts(job.account)}`] : []),
  ];
  const moves = recentMoves
    .slice(-Math.min(MAX_MOVES, Math.max(1, Math.floor(height / 8))))
    .reverse()
    .map((move) => `${formatSeconds(seconds - move.t)} ago: ${describeMove(move)}`);
  let room = height - head.length;
  const take = (lines: string[]): string[] => {
    if (lines.length === 0 || lines.length >= room) return [];
    room -= lines.length + 1;
    return ['', ...lines];
  };
  const moveLines = take(moves);
  const remarkLines = take(
    fit(
      remarks(job).flatMap((remark) => wrap('- ', printable(remark), Math.min(width, MOST_REMARK_COLUMNS))),
      Math.floor(room / 3),
      'lines',
    ),
  );
  const domainLines = take(
    fit(
      domainTable(job),
      threads.length > 0 ? Math.max(Math.min(6, room - 1), Math.floor(room / 2)) : room - 1,
      'domains',
    ),
  );
  const threadLines = threads.length > 0 ? take(fit(threadTable(job, width), room - 1, 'threads')) : [];
  return [...head, ...domainLines, ...threadLines, ...remarkLines, ...moveLines];
}

/** The jobs share the height equally. */
export function drawTop(
  jobs: readonly JobStatus[],
  silent: readonly number[],
  width: number,
  height: number,
): string[] {
  const each = Math.floor((height - silent.length + 1) / jobs.length) - 1;
  const lines = [
    ...jobs.flatMap((job, index) => [
      ...(index > 0 ? ['─'.repeat(Math.min(width, 80))] : []),
      ...drawJob(job, width, each),
    ]),
    ...silent.map((pid) => `Supervisor ${pid} does not answer. Its job may be suspended.`),
  ];
  if (lines.length === 0) lines.push('You have no job under dino on this host.');
  return fit(lines, Math.max(3, height), 'lines').map((line) => clip(line, width));
}
