// All that dino finds in a job, the worst first.
import { minBy, sum } from '../../../util/collections.js';
import { count, formatBytes, formatPercent, formatSeconds, listSome } from '../../../util/units.js';
import { LEAST_LOSS, usedSecondsOf } from '../account.js';
import type { JobModel } from '../job-model.js';
import { ranksOf, type RankReport } from '../rank-reports.js';
import { MOSTLY, tryDino, type Finding } from './finding.js';
import { findingsOfData } from './of-data.js';
import { findingsOfRanks } from './of-ranks.js';
import { findingsOfCpus, findingsOfDomains, mendedWaiting } from './of-threads.js';
import { withoutContradictions } from './remedies.js';

/** Of hot memory. A job that is placed as well as it can be reads above this. */
export const LEAST_LOCALITY = 0.8;
/** A smaller fall of locality is the noise of the estimate. */
const LEAST_FALL = 0.05;
/** Of a rank's time. Ranks whose waits in MPI differ by less are taken to be communicating. */
const LEAST_IMBALANCE = 0.25;
/** For each rank, so that chance does not pass for such a difference. */
const LEAST_SAMPLES = 50;

type Finder = (model: JobModel) => Finding | false | undefined;

const failed: Finder = ({ end }) => {
  const how = end?.signal
    ? `was killed by signal ${end.signal}`
    : end?.exitCode && `exited with status ${end.exitCode}`;
  return Boolean(how) && { kind: 'failed', what: `the job failed: it ${how}` };
};

const quota: Finder = ({ account: { report }, mostBusy }) => {
  if (!report?.quotaCpus || report.throttledSeconds <= LEAST_LOSS * usedSecondsOf(report)) return undefined;
  const cpus = Number(report.quotaCpus.toFixed(2));
  return {
    kind: 'quota',
    what: `a cgroup's quota of ${count(cpus, 'CPU')} held the job's threads back for ${formatSeconds(report.throttledSeconds)}`,
    remedy: {
      advice: `raise the quota to ${count(mostBusy, 'CPU')}, or run at most ${count(Math.ceil(cpus), 'thread')}`,
    },
  };
};

const imbalance: Finder = (model) => {
  const ranks = ranksOf(model).filter(({ rank, runSeconds }) => rank !== null && runSeconds > 0);
  const waitOf = ({ parts, runSeconds }: RankReport): number => parts.mpi / runSeconds;
  const [least, most] = [minBy(ranks, waitOf), minBy(ranks, (one) => -waitOf(one))];
  const isSure = (model.account.report?.samples ?? 0) >= LEAST_SAMPLES * ranks.length;
  if (!least || !most || !isSure || waitOf(most) - waitOf(least) < LEAST_IMBALANCE) return undefined;
  return {
    kind: 'imbalance',
    what: `the ranks' work was uneven: rank ${most.rank} waited in MPI for ${formatPercent(waitOf(most))} of its time, and rank ${least.rank} for ${formatPercent(waitOf(least))}`,
    remedy: { advice: `give rank ${least.rank} and its like less of the work` },
  };
};

const remoteMemory: Finder = ({ processes, locality, movedBytes, settings }) => {
  const kind = 'remote-memory';
  // One that ended local is dino's work done, however long that took.
  const far = [...processes.values()].filter(
    ({ localSeconds, locatedSeconds, lastLocality = 1 }) =>
      localSeconds < MOSTLY * locatedSeconds && lastLocality < MOSTLY,
  );
  const remedy =
    far.length > 0
      ? tryDino(settings, 'it may be bound, shared, or used from several nodes: see "dino doctor"')
      : undefined;
  if (locality && locality.first < LEAST_LOCALITY) {
    const what = `only ${formatPercent(locality.first)} of the hot memory was on the node of the threads that used it`;
    return { kind, what, remedy, isMended: !remedy && locality.latest >= LEAST_LOCALITY };
  }
  const local =
    sum(far, ({ localSeconds }) => localSeconds) / sum(far, ({ locatedSeconds }) => locatedSeconds);
  const names = listSome(far.map(({ name, id }) => `${name} (${id})`));
  if (remedy)
    return {
      kind,
      what: `the hot memory of ${names} was far from the threads: ${formatPercent(local)} local`,
      remedy,
    };
  return (
    movedBytes > 0 && {
      kind,
      what: `${formatBytes(movedBytes)} of memory had to be brought to the threads that used it`,
      isMended: true,
    }
  );
};

const localityFell: Finder = ({ locality, settings }) =>
  locality &&
  locality.first - locality.latest > LEAST_FALL && {
    kind: 'locality-fell',
    what: `the locality fell from ${formatPercent(locality.first)} to ${formatPercent(locality.latest)} of hot memory`,
    remedy: tryDino(settings, 'the job may have ended while its pages were moving'),
  };

const unmeasured: Finder = ({ coverage }) =>
  coverage.isTooLittle && {
    kind: 'unmeasured',
    what: `threads had no reading for ${formatPercent(1 - coverage.measuredShare!)} of their busy time, so their use of memory cannot be judged`,
    remedy: { advice: 'they were too brief, or need perf events: see "dino doctor"' },
  };

export function findingsOf(model: JobModel): Finding[] {
  const find = (...finders: Finder[]): Finding[] => finders.flatMap((finder) => finder(model) || []);
  const ofCpus = [...find(quota), ...findingsOfCpus(model)];
  // What a binding was seen to do says more than what it was expected to.
  const ofRanks = findingsOfRanks(
    [...model.ranks.values()],
    model.nodes,
    model.widenedRanks.count > 0,
  ).filter(({ isMended }) => isMended || ofCpus.length === 0);
  const [ofMemory, ofDomains] = [find(localityFell, remoteMemory), findingsOfDomains(model)];
  // Pages that only followed a thread say nothing of their own.
  const isExplained = ofRanks.length + ofDomains.length > 0 && (model.locality?.first ?? 1) >= LEAST_LOCALITY;
  return withoutContradictions([
    ...find(failed),
    ...ofCpus,
    ...ofRanks,
    ...(ofCpus.length + ofRanks.length === 0 ? mendedWaiting(model) : []),
    // Ranks also wait for one that has no CPU.
    ...(ofCpus.length === 0 ? find(imbalance) : []),
    ...findingsOfData(model.profile, model.nodes > 1),
    ...ofMemory.filter(({ isMended }) => !(isMended && isExplained)),
    ...ofDomains,
    ...find(unmeasured),
    ...model.remarks.flatMap(({ type, text }) => (type === 'fault' ? { kind: type, what: text } : [])),
  ]);
}
