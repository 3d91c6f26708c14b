import { groupBy, minBy, sum } from '../../util/collections.js';
import { toMask, type CpuMask } from './cpu-set.js';
import type { Allocation, Cache, NumaNode, Topology } from './topology.js';

/** The allowed CPUs that share a NUMA node and a last-level cache. */
export interface MachineDomain {
  readonly id: number;
  /** Null for CPUs that belong to no node, or to several. */
  readonly node: number | null;
  /** The node that serves its memory: its own, or the nearest that the job may use. -1 if unknown. */
  readonly memoryNode: number;
  readonly cpus: readonly number[];
  readonly mask: CpuMask;
  /** Its CPUs by physical core. */
  readonly cores: readonly (readonly number[])[];
}

/** The part of a machine that one job may use. */
export interface Machine {
  readonly topology: Topology;
  readonly mask: CpuMask;
  readonly domains: readonly MachineDomain[];
  readonly domainOfCpu: ReadonlyMap<number, MachineDomain>;
  /** By memory node, how many CPUs it serves. */
  readonly cpusOfNode: ReadonlyMap<number, number>;
  /** Nodes that pages may move between. Memory without CPUs (GPU, CXL) holds what someone put there on purpose. */
  readonly movableNodes: ReadonlySet<number>;
  /** The last-level cache that falls to one core. */
  readonly lastLevelShareBytes: number;
  /** All that one core can keep cached: that, and its L2 unless the last level holds a copy of it. */
  readonly cacheShareBytes: number;
}

const TYPICAL_CACHE_SHARE = 2 * 2 ** 20;

/** The kernel does not say whether a cache is inclusive. Intel's were for as long as its L2 had this size, until Skylake-SP. */
const LARGEST_INCLUDED_BYTES = 256 * 1024;

/** Maps each CPU to its group. A CPU that several groups claim has none: such firmware cannot be believed. */
function ownerOfCpu<T>(
  groups: readonly T[],
  cpusOf: (group: T) => readonly number[],
): Map<number, T | undefined> {
  const owners = new Map<number, T | undefined>();
  for (const group of groups)
    for (const cpu of cpusOf(group)) owners.set(cpu, owners.has(cpu) ? undefined : group);
  return owners;
}

function nearestMemory(node: NumaNode | undefined, usable: readonly NumaNode[]): number {
  if (!node) return -1;
  if (usable.includes(node)) return node.id;
  const withCpusFirst = usable.toSorted((a, b) => Number(a.cpus.length === 0) - Number(b.cpus.length === 0));
  return minBy(withCpusFirst, (other) => node.distances[other.id] ?? Infinity)?.id ?? -1;
}

export function describeMachine(topology: Topology, allocation: Allocation = {}): Machine {
  const allowed = new Set(allocation.cpus ?? topology.cpus);
  const cpus = topology.cpus.filter((cpu) => allowed.has(cpu));
  const nodeOf = ownerOfCpu(topology.nodes, (node) => node.cpus);
  const coreOf = ownerOfCpu(topology.cores, (core) => core);
  const coresOf = (some: readonly number[]): number[][] => [
    ...groupBy(some, (cpu) => coreOf.get(cpu) ?? cpu).values(),
  ];

  // A cache that is private to one core divides nothing.
  const shared = topology.caches.filter((cache) => coresOf(cache.cpus).length > 1);
  const cacheOf = ownerOfCpu(shared, (cache) => cache.cpus);
  const usable = topology.nodes.filter(
    (node) => node.memoryBytes !== 0 && (allocation.memoryNodes?.includes(node.id) ?? true),
  );

  const groups = groupBy(cpus, (cpu) => `${nodeOf.get(cpu)?.id}/${cacheOf.get(cpu)?.cpus[0]}`);
  const domains = [...groups.values()]
    .map((members) => ({ members, node: nodeOf.get(members[0]!) }))
    .sort((a, b) => (a.node?.id ?? -1) - (b.node?.id ?? -1))
    .map(({ members, node }, id) => ({
      id,
      node: node?.id ?? null,
      memoryNode: nearestMemory(node, usable),
      cpus: members,
      mask: toMask(members),
      cores: coresOf(members),
    }));

  const sized = topology.caches.filter((cache): cache is Cache & { bytes: number } => Boolean(cache.bytes));
  const coresIn = (cache: Cache): number => coresOf(cache.cpus).length;
  const lastLevelShareBytes = sum(sized, (cache) => cache.bytes) / sum(sized, coresIn) || TYPICAL_CACHE_SHARE;
  const addedBy = ({ innerBytes = 0 }: Cache): number =>
    innerBytes > LARGEST_INCLUDED_BYTES ? innerBytes : 0;
  return {
    topology,
    mask: toMask(cpus),
    domains,
    domainOfCpu: new Map(domains.flatMap((domain) => domain.cpus.map((cpu) => [cpu, domain] as const))),
    cpusOfNode: new Map(
      [...groupBy(domains, ({ memoryNode }) => memoryNode)].map(([node, own]) => [
        node,
        sum(own, ({ cpus }) => cpus.length),
      ]),
    ),
    movableNodes: new Set(
      usable.filter((node) => node.cpus.some((cpu) => nodeOf.get(cpu) === node)).map((node) => node.id),
    ),
    lastLevelShareBytes,
    cacheShareBytes:
      lastLevelShareBytes +
      (sum(sized, (cache) => addedBy(cache) * coresIn(cache)) / sum(sized, coresIn) || 0),
  };
}

const domainsOfMasks = new WeakMap<Machine, Map<CpuMask, readonly MachineDomain[]>>();

/** The domains that a mask reaches into. A job has few masks, and asks about each in every interval. */
export function domainsIn(machine: Machine, mask: CpuMask): readonly MachineDomain[] {
  if (mask === machine.mask) return machine.domains;
  let known = domainsOfMasks.get(machine);
  if (!known) domainsOfMasks.set(machine, (known = new Map<CpuMask, readonly MachineDomain[]>()));
  let domains = known.get(mask);
  if (!domains) known.set(mask, (domains = machine.domains.filter((domain) => (domain.mask & mask) !== 0n)));
  return domains;
}

/** The one memory node of these domains, if they have only one. */
export const soleNodeOf = (domains: readonly MachineDomain[]): number | undefined =>
  domains.every(({ memoryNode }) => memoryNode === domains[0]!.memoryNode)
    ? domains[0]?.memoryNode
    : undefined;

/** The CPUs that a memory node serves. */
export const maskOfNode = ({ domains }: Machine, node: number): CpuMask =>
  domains.reduce((all, { memoryNode, mask }) => (memoryNode === node ? all | mask : all), 0n);
