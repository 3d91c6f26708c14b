import type { Settings } from '../config/options.js';
import type { ClassRules, Domain, Snapshot, Thread } from '../policy/contract.js';
import type { Machine } from '../topology/machine.js';
import type { Leeway } from './guard.js';
import type { OtherLoad } from './other-load.js';
import type { Subject } from './subjects.js';

export function classRules(settings: Settings, source: Snapshot['source']): ClassRules {
  const window = settings.classWindow;
  const votes = Math.ceil((window * 7) / 10);
  // A footprint says whether a thread misses the cache, not how often, so it makes no super-devils.
  return source === 'counters'
    ? { devil: settings.devilThreshold, superDevil: settings.superDevilThreshold, window, votes }
    : { devil: settings.footprintThreshold, superDevil: Infinity, window, votes };
}

/** Nothing says which thread uses which pages, so a thread is at home wherever a fair part of the memory is. */
function homeOf({ hot, sharers, runsOn }: Subject): number | null {
  if (!hot || hot.isNegligible) return null;
  const here = hot.bytesByNode.get(runsOn.memoryNode) ?? 0;
  return here >= hot.bytes / sharers / 2 ? runsOn.memoryNode : hot.home!;
}

export function describeThread(subject: Subject, { domains, togetherDomains }: Leeway): Thread {
  const { thread, history, place, farShare } = subject.period;
  return {
    id: thread.id,
    process: thread.process.id,
    name: thread.process.name,
    intensity: history.at(-1)!,
    history,
    farShare,
    domain: place.domain ?? subject.runsOn.id,
    placed: place.domain !== undefined,
    home: homeOf(subject),
    hotBytes: Math.round((subject.hot?.bytes ?? 0) / subject.sharers),
    allowedDomains: domains,
    togetherDomains,
  };
}

/** `load` is by domain: the job's threads that are tied to it and not in the snapshot. */
export function describeDomains(
  machine: Machine,
  load: ReadonlyMap<number, number>,
  otherLoad: OtherLoad,
): Domain[] {
  return machine.domains.map((domain) => ({
    id: domain.id,
    node: domain.memoryNode,
    cpus: domain.cpus,
    cores: domain.cores.length,
    otherLoad: (load.get(domain.id) ?? 0) + otherLoad.on(domain.cpus),
  }));
}
