import type { Settings } from '../settings/options.js';
import { sharedDataOf } from '../memory/shared-data.js';
import type {
  ByNode,
  ClassRules,
  Domain,
  MemoryNode,
  SharedData,
  Snapshot,
  Thread,
} from '../../policy/contract.js';
import { domainsIn, type Machine } from '../../host/topology/machine.js';
import { getOrAdd, groupBy, minBy, sum } from '../../util/collections.js';
import type { Constraint, Rules } from '../plan/constraints.js';
import type { Group, Member } from '../plan/groups.js';

export function classRules(settings: Settings, source: Snapshot['source']): ClassRules {
  const window = settings.classWindow;
  const votes = Math.ceil((window * 7) / 10);
  // A footprint says whether a thread misses the cache, not how often, so it makes no super-devils.
  return source === 'counters'
    ? { devil: settings.devilThreshold, superDevil: settings.superDevilThreshold, window, votes }
    : { devil: settings.footprintThreshold, superDevil: Infinity, window, votes };
}

/** Nothing says which thread uses which pages, so a thread is at home wherever a fair part of the memory is. */
function homeOf({ hot, users }: Group, { runsOn }: Member): number | null {
  if (!hot || hot.isNegligible) return null;
  const here = hot.bytesByNode.get(runsOn.memoryNode) ?? 0;
  return here >= hot.bytes / users / 2 ? runsOn.memoryNode : hot.home!;
}

const knownShares = new WeakMap<ReadonlyMap<number, number>, ByNode>();

const sharesOf = (amounts: ReadonlyMap<number, number>, total?: number): ByNode =>
  getOrAdd(knownShares, amounts, () => {
    total ??= sum(amounts.values(), Number);
    return Object.fromEntries([...amounts].map(([node, amount]) => [node, amount / total!]));
  });

const NO_DEVICES = Object.freeze([]);

/** Null if every domain is allowed. */
function domainsOn(nodes: readonly number[], { limit }: Member, machine: Machine): number[] | null {
  if (limit === machine.mask && nodes.length === machine.cpusOfNode.size) return null;
  const open = domainsIn(machine, limit).filter(({ memoryNode }) => nodes.includes(memoryNode));
  return open.length === machine.domains.length ? null : open.map(({ id }) => id);
}

/** `isOnOneNode` is for all busy threads of its process. */
function describeGroup(
  group: Group,
  { starts, nodes, isLetGo }: Constraint,
  isOnOneNode: boolean,
  machine: Machine,
): Thread[] {
  const { members, memory, hot, users } = group;
  const isSplit = starts.some((node) => node !== starts[0]);
  // Pages that are under way count as having arrived.
  const hasArrived = !isSplit && members.every(({ period }) => period.assignment.commitment?.isUnderWay);
  const hotByNode = hasArrived
    ? { [starts[0]!]: 1 }
    : hot && !hot.isNegligible
      ? sharesOf(hot.bytesByNode)
      : undefined;
  const others = nodes.filter((node) => isSplit || node !== starts[0]);
  const hasFixed = hotByNode && hot && hot.fixedBytes > hot.negligibleBytes;
  return members.map((member, index) => {
    const { thread, history, assignment, farShare } = member.period;
    const own =
      users > 1 &&
      !hasArrived &&
      memory.hasPreciseSamples &&
      !memory.samples.hasFew(thread) &&
      memory.samples.of(thread);
    // Without samples, threads on several nodes may each be using only what lies on their own.
    const trafficByNode =
      hotByNode && (own ? sharesOf(own.countsByNode) : users === 1 || isOnOneNode ? hotByNode : undefined);
    const canGo = members.length > 1 && others.length > 0;
    const asOne = canGo
      ? (domainsOn(others, member, machine) ?? machine.domains.map(({ id }) => id))
      : undefined;
    const isStranded = isLetGo || users > members.length || (isSplit && !canGo);
    const fixedByNode = hasFixed ? sharesOf(hot.fixedBytesByNode, hot.bytes) : undefined;
    return {
      id: thread.id,
      process: thread.process.id,
      name: thread.process.name,
      intensity: history.at(-1)!,
      history,
      farShare,
      domain: member.domain.id,
      placed: assignment.domain !== undefined,
      home: hasArrived ? starts[0]! : homeOf(group, member),
      hotBytes: Math.round((hot?.bytes ?? 0) / users),
      allowedDomains: domainsOn(members.length > 1 ? [starts[index]!] : nodes, member, machine),
      togetherDomains: isSplit ? undefined : asOne,
      gatherDomains: isSplit ? asOne : undefined,
      trafficByNode,
      hotByNode,
      fixedByNode: isStranded ? (trafficByNode ?? hotByNode) : fixedByNode,
      movableBytes: hot && Math.round(hot.movableBytes / users),
      devices:
        memory.gpuNodes.length > 0
          ? memory.gpuNodes.map((node) => ({ kind: 'gpu', node: node ?? null }))
          : NO_DEVICES,
    };
  });
}

function describeNodes(rules: Rules): MemoryNode[] {
  const { cpusOfNode, topology, movableNodes } = rules.machine;
  return [...cpusOfNode.keys()].map((id) => ({
    id,
    distances: topology.nodes.find((node) => node.id === id)?.distances ?? {},
    freeBytes: movableNodes.has(id) ? Math.max(0, rules.spareBytes(id)) : 0,
  }));
}

/** Data that has a user outside the snapshot is left out, since a policy could not weigh it. */
function describeSharedData(groups: readonly Group[]): SharedData[] {
  const { memory } = groups[0]!;
  if (groups.length === 1 && groups[0]!.members.length === 1) return [];
  const threads = new Set(groups.flatMap(({ members }) => members.map(({ period }) => period.thread)));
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
}

/** The domains as a policy sees them when nothing else runs. */
export const idleDomains = ({ domains, lastLevelShareBytes }: Machine): Domain[] =>
  domains.map(({ id, memoryNode, cpus, cores }) => ({
    id,
    node: memoryNode,
    cpus,
    cores: cores.length,
    otherLoad: 0,
    cacheBytes: Math.round(cores.length * lastLevelShareBytes),
  }));

function describeDomains(unmeasured: ReadonlyMap<Group, Constraint>, { machine, load }: Rules): Domain[] {
  const [own, coming] = [machine.domains.map(() => 0), machine.domains.map(() => 0)];
  for (const [{ members }, { starts, isLetGo }] of unmeasured) {
    if (isLetGo) continue;
    const { domain, limit, period } = members[0]!;
    const open = domainsIn(machine, limit).filter(({ memoryNode }) => memoryNode === starts[0]);
    const { id } = open.includes(domain) ? domain : minBy(open, (one) => own[one.id]!)!;
    own[id]!++;
    coming[id]! += Number(period.isReadingDue);
  }
  return idleDomains(machine).map((domain, id) => ({
    ...domain,
    otherLoad: load[id]! + own[id]!,
    unmeasuredLoad: coming[id]!,
  }));
}

export function describeJob(
  measured: ReadonlyMap<Group, Constraint>,
  unmeasured: ReadonlyMap<Group, Constraint>,
  rules: Rules,
  rest: Omit<Snapshot, 'domains' | 'threads'>,
): Snapshot {
  const processes = [...groupBy(measured.keys(), ({ memory }) => memory).values()];
  const threads = processes.flatMap((groups) => {
    const starts = groups.flatMap((group) => measured.get(group)!.starts);
    const isOnOneNode = starts.length >= groups[0]!.users && starts.every((node) => node === starts[0]);
    return groups.flatMap((group) => describeGroup(group, measured.get(group)!, isOnOneNode, rules.machine));
  });
  let nodes: MemoryNode[] | undefined;
  return {
    ...rest,
    domains: describeDomains(unmeasured, rules),
    threads: threads.sort((a, b) => a.id - b.id),
    sharedData: processes.flatMap(describeSharedData),
    // Free memory costs a system call for each node, so it is read only if a policy asks.
    get nodes() {
      return (nodes ??= describeNodes(rules));
    },
  };
}
