// A job's account for each rank, with all that the rank has started. In a job without ranks, each process stands for one.
import { formatList, fromMask } from '../../host/topology/cpu-set.js';
import { groupBy, mean, minBy, sum } from '../../util/collections.js';
import { addTimes, noTimes, partsOf, type Parts } from './account.js';
import type { JobModel } from './job-model.js';

export interface RankReport {
  /** Null for a process that is part of no rank. */
  readonly rank: number | null;
  readonly processes: readonly number[];
  readonly name: string;
  /** The most that were busy at once. */
  readonly threads: number;
  /** As lists such as `0-3`. */
  readonly firstCpus: string;
  readonly lastCpus: string;
  /** CPU seconds. */
  readonly runSeconds: number;
  readonly waitSeconds: number;
  readonly parts: Parts;
  readonly locality: number | null;
}

export function ranksOf({ processes, ranks }: JobModel): RankReport[] {
  const starts = new Map([...ranks.values()].map(({ rank, firstMask }) => [rank, firstMask]));
  const reports = [
    ...groupBy(processes.values(), (process) => process.details?.rank ?? process).values(),
  ].map((own) => {
    const main = minBy(own, ({ threadSeconds }) => -threadSeconds)!;
    const rank = main.details?.rank ?? null;
    const times = own.reduce((all, process) => addTimes(all, (name) => process.times[name]), noTimes());
    const cpus = (which: 'firstMask' | 'mask'): string =>
      formatList(own.flatMap((process) => fromMask(process[which])));
    const located = sum(own, ({ locatedSeconds }) => locatedSeconds);
    return {
      rank,
      processes: own.map(({ id }) => id),
      name: main.name,
      // Its processes may have run together or in turn.
      threads: Math.max(
        main.mostThreads,
        Math.round(sum(own, ({ threadSeconds }) => threadSeconds) / main.busySeconds) || 0,
      ),
      firstCpus: starts.get(rank ?? -1) ?? cpus('firstMask'),
      lastCpus: cpus('mask'),
      runSeconds: times.run,
      waitSeconds: times.wait,
      parts: partsOf(times),
      locality: located > 0 ? sum(own, ({ localSeconds }) => localSeconds) / located : null,
    };
  });
  return reports.sort((a, b) => (a.rank ?? Infinity) - (b.rank ?? Infinity) || 0);
}

/** The CPU time that is not spent waiting for other ranks or threads. */
export const workOf = ({ runSeconds, parts }: Pick<RankReport, 'runSeconds' | 'parts'>): number =>
  runSeconds - parts.mpi - parts.openmp;

/** How far the most work exceeds the mean, as a fraction, and whose it is. Undefined for fewer than two. */
export function imbalanceOf<T>(
  all: readonly T[],
  work: (one: T) => number,
): { most: T; excess: number } | undefined {
  const [most, usual] = [minBy(all, (one) => -work(one)), mean(all.map(work))];
  return most && all.length > 1 && usual > 0 ? { most, excess: work(most) / usual - 1 } : undefined;
}
