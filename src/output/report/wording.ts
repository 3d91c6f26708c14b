// Sentences that the terminal report, the page and `dino top` share.
import { groupBy } from '../../util/collections.js';
import {
  count,
  listSome,
  formatBytes,
  formatPercent,
  formatSeconds,
  percentOrDash,
} from '../../util/units.js';
import { describeCoverage } from './coverage.js';
import type { HostReport } from './host-report.js';
import type { Move } from './job-model.js';
import { describeStay } from './reasons.js';

export const SOURCE_NAMES = {
  counters: 'misses per 1000 instructions',
  footprint: 'footprint in cache shares (an estimate)',
  registers: '% of the time beyond the cache (an estimate, from register samples)',
};

export const nameSource = ({ source, estimate }: Pick<HostReport, 'source' | 'estimate'>): string | null =>
  source ? SOURCE_NAMES[estimate ?? source] : null;

export const CLASS_MEANINGS = {
  'super-devil': 'very memory-intensive',
  devil: 'memory-intensive',
  turtle: 'compute-bound',
  unmeasured: 'not measured',
};

/** A recording of an earlier release has only its name. */
export const commandOf = ({
  name,
  command,
}: {
  name: string;
  command?: readonly string[] | null;
}): readonly string[] => (command?.length ? command : [name]);

export function describeMove(move: Move): string {
  return move.type === 'pin'
    ? `${move.name} (thread ${move.thread}), a ${move.class}, from domain ${move.from} to ${move.to}${move.reason ? `: ${move.reason}` : ''}`
    : `${formatBytes(move.bytes)} of ${move.name} (process ${move.process}) to node ${move.node}: ${move.reason}`;
}

function describeLocality({ locality, finalLocality, domains }: HostReport): string {
  if (locality !== null)
    return `${formatPercent(locality)} of hot memory on average, and ${percentOrDash(finalLocality)} at the end`;
  return new Set(domains.map(({ node }) => node)).size === 1
    ? 'the job had one node'
    : 'no hot memory was measured';
}

/** The largest loss and what dino did, and then what it found. */
export const conclusionsOf = ({
  lost,
  action,
  findings,
  mended,
}: HostReport): { verdict: string[]; findings: string[] } => ({
  verdict: [lost ?? (findings.length + mended.length === 0 ? 'nothing stands out' : []), action].flat(),
  findings: [...findings.map(({ text }) => text), ...mended.map(({ text }) => `Mended by dino: ${text}`)],
});

/** The headline facts, each with its label. */
export function factsOf(report: HostReport): [label: string, text: string][] {
  const { domains, cost, seconds, incomplete } = report;
  const nodes = new Set(domains.map(({ node }) => node)).size;
  const moves = `${count(report.threadMoves, 'thread move')} and ${formatBytes(report.movedBytes)} of pages`;
  const facts: [string, string | null][] = [
    [
      'Run',
      `${formatSeconds(seconds)} from ${report.startedAt.replace('T', ' ').replace(/\.\d+Z$/, ' UTC')}, policy ${report.policy}`,
    ],
    [
      'Machine',
      domains.length === 0
        ? null
        : `${count(domains.length, 'domain')} on ${count(nodes, 'node')}; up to ${count(report.busyThreads, 'busy thread')}`,
    ],
    ['Intensity', nameSource(report)],
    ['Measured', report.measuredShare === null ? null : describeCoverage(report.measuredShare)],
    ['Locality', describeLocality(report)],
    ['Moves', report.dryRun ? `none, in a dry run; it would have made ${moves}` : moves],
    [
      'Own cost',
      cost &&
        `${cost.cpuSeconds.toFixed(2)} s of CPU (${seconds > 0 ? ((100 * cost.cpuSeconds) / seconds).toFixed(1) : '-'}% of a core, with its start), ${cost.residentMiB} MiB resident${cost.lostSamples ? `; ${cost.lostSamples} address samples lost` : ''}`,
    ],
    [
      'Ended',
      report.signal
        ? `by signal ${report.signal}`
        : report.exitCode === null
          ? null
          : `with status ${report.exitCode}`,
    ],
    ['Cut short', incomplete],
  ];
  return facts.filter((fact): fact is [string, string] => fact[1] !== null);
}

/** A launcher whose ranks all ran elsewhere has nothing to show beside theirs. */
export function worthShowing<T extends { report: HostReport }>(all: readonly T[]): readonly T[] {
  const shown = all.filter(({ report }) => report.busyThreads > 0 || report.findings.length > 0);
  return shown.length > 0 ? shown : all;
}

/** One line for each reason that processes were left where they were. */
export const staysIn = ({ processes }: HostReport): string[] =>
  [...groupBy(processes, ({ stay }) => stay)].flatMap(([stay, some]) =>
    stay ? `${listSome(some.map(({ name, id }) => `${name} (${id})`))}: ${describeStay(stay)}` : [],
  );

const MOST_LISTED_THREADS = 16;

/** For each process whose threads samples have told apart: how local each is, and which share their data. */
export const threadsIn = ({ processes, domains }: HostReport): string[] =>
  processes.flatMap(({ name, id, sampledThreads: threads }) => {
    if (threads.length < 2 || domains.every(({ node }) => node === domains[0]!.node)) return [];
    const groups = [...groupBy(threads, ({ group }) => group)].map(([group, members]) => {
      const worst = members
        .toSorted((a, b) => a.finalLocality - b.finalLocality)
        .slice(0, MOST_LISTED_THREADS);
      const each = worst.map((thread) => `${thread.id} (${formatPercent(thread.finalLocality)} local)`);
      const rest = members.length > worst.length ? ` and ${members.length - worst.length} more` : '';
      return `${group === null ? 'with data of their own' : 'sharing their data'}: ${each.join(', ')}${rest}`;
    });
    return `${name} (${id}), ${groups.join('; ')}`;
  });
