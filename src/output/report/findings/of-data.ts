// What is wrong with how a job first touches its data. Memory lands on the node of the thread that does.
import type { Profile, ProfiledData } from '../../recording/profile-format.js';
import { groupBy, sum } from '../../../util/collections.js';
import { formatBytes, formatPercent, listSome } from '../../../util/units.js';
import { nameCode } from '../profile-text.js';
import type { Finding } from './finding.js';

/** Of the job's time. Data that it waits for less is not worth a change to the program. */
const LEAST_SHARE = 0.05;

function describe(all: readonly ProfiledData[], hasSeveralNodes: boolean): Finding {
  const [{ touch, usage, threads }] = all as [ProfiledData];
  const bytes = formatBytes(sum(all, (data) => data.bytes));
  const symbols = all.flatMap(({ symbol }) => symbol ?? []);
  const data = symbols.length === all.length ? `${listSome(symbols)} (${bytes})` : bytes;
  const use = usage === 'parts' ? 'in parts' : 'all together';
  const time = `${formatPercent(sum(all, ({ share }) => share))} of the time`;
  const effect = hasSeveralNodes
    ? 'so it all began on one node'
    : 'so on several nodes it would all lie on one';
  return {
    kind: usage === 'parts' ? 'serial-init' : 'shared-data',
    what: `one thread first touched ${data} in ${nameCode(touch!)}, ${effect}; ${threads} threads then used it ${use}, for ${time}`,
    remedy: {
      advice:
        usage === 'parts'
          ? `initialise it in a parallel loop in ${touch!.name}, divided as the loops that use it are`
          : 'interleave it over the nodes: allocate it with numa_alloc_interleaved, or run under numactl --interleave=all',
    },
  };
}

export function findingsOfData(profile: Profile | undefined, hasSeveralNodes: boolean): Finding[] {
  const blamed = (profile?.data ?? []).filter(
    ({ touch, usage, threadNodes, hasPolicy }) =>
      touch?.soleThread != null &&
      (usage === 'parts' || usage === 'together') &&
      !hasPolicy &&
      // Threads that are all on one node lose nothing by it.
      (threadNodes > 1 || !hasSeveralNodes),
  );
  return [...groupBy(blamed, ({ program, touch, usage }) => [program, touch!.name, usage].join()).values()]
    .filter((all) => sum(all, ({ share }) => share) >= LEAST_SHARE)
    .map((all) => describe(all, hasSeveralNodes));
}
