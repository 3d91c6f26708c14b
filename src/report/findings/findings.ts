// All that a report finds in a recording.
import { sum } from '../../util/collections.js';
import { formatPercent, listSome } from '../../util/units.js';
import { type History } from '../history.js';
import { describeFall } from '../reasons.js';
import { MOSTLY, tryDino, type Finding, type Problem } from './finding.js';
import { findingsOfData } from './of-data.js';
import { findingsOfThreads } from './of-threads.js';

type Finder = (history: History, policy: string) => Problem | undefined;

const failed: Finder = ({ end }) => {
  const how = end?.signal
    ? `was killed by signal ${end.signal}`
    : end?.exitCode && `exited with status ${end.exitCode}`;
  return how ? { what: `the job failed: it ${how}` } : undefined;
};

const remoteMemory: Finder = ({ processes }, policy) => {
  // One that ended local is dino's work done, however long that took.
  const far = [...processes.values()].filter(
    ({ localSeconds, locatedSeconds, lastLocality = 1 }) =>
      localSeconds < MOSTLY * locatedSeconds && lastLocality < MOSTLY,
  );
  if (far.length === 0) return undefined;
  const local =
    sum(far, ({ localSeconds }) => localSeconds) / sum(far, ({ locatedSeconds }) => locatedSeconds);
  return {
    what: `the hot memory of ${listSome(far.map(({ name, id }) => `${name} (${id})`))} was far from the threads: ${formatPercent(local)} local`,
    remedy: tryDino(policy, 'it may be bound, shared, or used from several nodes: see "dino doctor"'),
  };
};

const localityFell: Finder = ({ locality }, policy) => {
  const fall = describeFall(locality);
  return fall
    ? { what: `the ${fall}`, remedy: tryDino(policy, 'the job may have ended while its pages were moving') }
    : undefined;
};

const unmeasured: Finder = ({ coverage }) =>
  coverage.isTooLittle
    ? {
        what: `threads had no reading for ${formatPercent(1 - coverage.measuredShare!)} of their busy time, so their use of memory cannot be judged`,
        remedy: 'they were too brief, or need counters: see "dino doctor"',
      }
    : undefined;

export function findingsOf(history: History, policy: string): Finding[] {
  const find = (kind: Finding['kind'], finder: Finder): Finding[] => {
    const problem = finder(history, policy);
    return problem ? [{ kind, ...problem }] : [];
  };
  const nodes = new Set(history.playback.machine?.domains.map(({ node }) => node)).size;
  return [
    ...find('failed', failed),
    ...findingsOfThreads(history.crowding, policy),
    ...findingsOfData(history.profile, nodes > 1),
    ...find('remote-memory', remoteMemory),
    ...find('locality-fell', localityFell),
    ...find('unmeasured', unmeasured),
    ...history.remarks.flatMap(({ type, text }) => (type === 'fault' ? { kind: type, what: text } : [])),
  ];
}
