// The account in the words that the terminal report and the page share.
import { formatList, parseList } from '../../host/topology/cpu-set.js';
import { mean, sum } from '../../util/collections.js';
import { count, formatPercent, formatSeconds, percentOrDash } from '../../util/units.js';
import { describeParts, PART_NAMES, qualifyAccount, usedSecondsOf, type Part } from './account.js';
import type { HostReport } from './host-report.js';
import { imbalanceOf, workOf, type RankReport } from './rank-reports.js';
import { clip, withoutEmptyColumns } from './table.js';

const MOST_ROWS = 12;
const COLUMNS = {
  computing: 'Compute',
  localMemory: 'Memory',
  remoteMemory: 'Remote',
  mpi: 'MPI',
  openmp: 'OpenMP',
  undivided: 'Undivided',
};

/** Ranks are alike if they run one program and divide their time alike. The more kinds there are, the coarser that is judged. */
function foldAlike(ranks: readonly RankReport[]): RankReport[][] {
  const longest = Math.max(...ranks.map(({ runSeconds }) => runSeconds));
  let folded = ranks.map((rank) => [rank]);
  for (const step of [0.1, 0.2, 0.4]) {
    if (folded.length <= MOST_ROWS) break;
    const isAlike = (a: RankReport, b: RankReport): boolean =>
      a.name === b.name &&
      a.threads === b.threads &&
      PART_NAMES.every((part) => Math.abs(a.parts[part] - b.parts[part]) <= step * longest);
    folded = [];
    for (const rank of ranks)
      (folded.find(([first]) => isAlike(first!, rank)) ?? folded[folded.push([]) - 1]!).push(rank);
  }
  const timeOf = (own: RankReport[]): number => sum(own, ({ runSeconds }) => runSeconds);
  return folded.length <= MOST_ROWS
    ? folded
    : folded.sort((a, b) => timeOf(b) - timeOf(a)).slice(0, MOST_ROWS);
}

/** With its heading. Empty for a recording without an account. */
export function rankRows({ ranks, account }: HostReport): string[][] {
  const timed = ranks.filter(({ runSeconds }) => runSeconds > 0);
  if (!account || timed.length === 0) return [];
  const rows = foldAlike(timed).map((own) => {
    const [{ rank, name, threads }] = own as [RankReport];
    const run = sum(own, ({ runSeconds }) => runSeconds);
    const cpus = (which: 'firstCpus' | 'lastCpus'): string =>
      clip(formatList(own.flatMap((one) => parseList(one[which]) ?? [])), 9) || '-';
    const share = (seconds: number): string => (seconds >= 0.005 * run ? formatPercent(seconds / run) : '-');
    const located = own.flatMap(({ locality }) => locality ?? []);
    const label = clip(rank === null ? name : formatList(own.flatMap((one) => one.rank ?? [])), 12);
    return [
      own.length > 1 ? `${label} x${own.length}` : label,
      String(threads),
      cpus('firstCpus') === cpus('lastCpus')
        ? cpus('lastCpus')
        : `${cpus('firstCpus')} to ${cpus('lastCpus')}`,
      formatSeconds(run / own.length),
      ...Object.keys(COLUMNS).map((part) => share(sum(own, ({ parts }) => parts[part as Part]))),
      share(sum(own, ({ waitSeconds }) => waitSeconds)),
      percentOrDash(located.length > 0 ? mean(located) : null),
    ];
  });
  const head = [
    timed[0]!.rank === null ? 'Program' : 'Rank',
    'Threads',
    'CPUs',
    'Ran',
    ...Object.values(COLUMNS),
    'Waited',
    'Local',
  ];
  return withoutEmptyColumns([head, ...rows]);
}

/** The parts, how far they can be trusted, and how uneven the ranks were. */
export function accountSentences({ account, ranks }: HostReport): string[] {
  if (!account) return [];
  const uneven = imbalanceOf(
    ranks.filter(({ rank }) => rank !== null),
    workOf,
  );
  return [
    `Of ${formatSeconds(account.allocatedSeconds)} on ${count(account.cpus, 'CPU')}: ${describeParts(account)}.`,
    ...qualifyAccount(account),
    ...(uneven
      ? [`Rank ${uneven.most.rank} worked longest, ${formatPercent(uneven.excess)} more than the mean.`]
      : []),
  ];
}

export function describeHosts(reports: readonly HostReport[]): string | undefined {
  const timed = reports.filter(({ account, busyThreads }) => account && busyThreads > 0);
  const work = ({ account }: HostReport): number =>
    workOf({ runSeconds: usedSecondsOf(account!), parts: account!.parts });
  const uneven = imbalanceOf(timed, work);
  return (
    uneven &&
    `Of ${timed.length} hosts, ${uneven.most.host} worked longest, ${formatPercent(uneven.excess)} more than the mean.`
  );
}
