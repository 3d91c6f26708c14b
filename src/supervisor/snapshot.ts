import type { Settings } from '../config/options.js';
import { sharedDataOf } from '../memory/shared-data.js';
import type {
  ByNode,
  ClassRules,
  Domain,
  MemoryNode,
  SharedData,
  Snapshot,
  Thread,
} from '../policy/contract.js';
import type { Machine } from '../topology/machine.js';
import { getOrAdd, groupBy, sum } from '../util/collections.js';
import type { Leeway } from './guard.js';
import type { OtherLoad } from './other-load.js';
import type { Subject } from './subjects.js';
import type { Rules } from './wishes.js';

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

const knownShares = new WeakMap<ReadonlyMap<number, number>, ByNode>();

const sharesOf = (amounts: ReadonlyMap<number, number>): ByNode =>
  getOrAdd(knownShares, amounts, () => {
    const total = sum(amounts.values(), Number);
    return Object.fromEntries([...amounts].map(([node, amount]) => [node, amount / total]));
  });

/** Without samples, threads on several nodes may each be using only what lies on their own. */
function trafficOf({ memory, period, hot, sharers, family }: Subject): ByNode | undefined {
  const { samples } = memory;
  if (!hot || hot.isNegligible) return undefined;
  if (sharers === 1) return sharesOf(hot.bytesByNode);
  if (memory.hasPreciseSamples && !samples.hasFew(period.thread))
    return sharesOf(samples.of(period.thread)!.countsByNode);
  return family.node === undefined ? undefined : sharesOf(hot.bytesByNode);
}

const NO_DEVICES = Object.freeze([]);

export function describeThread(
  subject: Subject,
  { domains, togetherDomains, gatherDomains }: Leeway,
): Thread {
  const { hot, sharers, memory } = subject;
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
    hotBytes: Math.round((hot?.bytes ?? 0) / sharers),
    allowedDomains: domains,
    togetherDomains,
    gatherDomains,
    trafficByNode: trafficOf(subject),
    movableBytes: hot && Math.round(hot.movableBytes / sharers),
    devices:
      memory.gpuNodes.length > 0
        ? memory.gpuNodes.map((node) => ({ kind: 'gpu', node: node ?? null }))
        : NO_DEVICES,
  };
}

export function describeNodes(rules: Rules): MemoryNode[] {
  const { domains, topology, movableNodes } = rules.machine;
  return [...new Set(domains.map(({ memoryNode }) => memoryNode))].map((id) => ({
    id,
    distances: topology.nodes.find((node) => node.id === id)?.distances ?? {},
    freeBytes: movableNodes.has(id) ? Math.max(0, rules.spareBytes(id)) : 0,
  }));
}

/** Data that has a user outside the snapshot is left out, since a policy could not weigh it. */
export function describeSharedData(shown: Iterable<Subject>): SharedData[] {
  return [...groupBy(shown, ({ memory }) => memory)].flatMap(([memory, subjects]) => {
    if (subjects.length < 2) return [];
    const threads = new Set(subjects.map(({ period }) => period.thread));
    return sharedDataOf(memory)
      .filter(({ shareOf }) => [...shareOf.keys()].every((thread) => threads.has(thread)))
      .map(({ id, shareOf, bytes, countsByNode, isMovable }) => ({
        id,
        process: memory.process.id,
        users: [...shareOf].map(([thread, share]) => ({ thread: thread.id, share })),
        bytes,
        trafficByNode: sharesOf(countsByNode),
        isMovable,
      }));
  });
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
    cacheBytes: Math.round(domain.cores.length * machine.cacheShareBytes),
  }));
}
