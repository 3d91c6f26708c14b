import { groupBy } from '../../util/collections.js';
import { formatList } from '../../host/topology/cpu-set.js';
import { describeMachine, type Machine, type MachineDomain } from '../../host/topology/machine.js';
import type { Allocation, NumaNode, Topology } from '../../host/topology/topology.js';
import { count, formatBytes } from '../../util/units.js';

export function topologyToJson(topology: Topology, allocation: Allocation): object {
  const machine = describeMachine(topology, allocation);
  return {
    cpus: topology.cpus,
    nodes: topology.nodes,
    cores: topology.cores,
    packages: topology.packages,
    caches: topology.caches,
    allowed: {
      cpus: topology.cpus.filter((cpu) => machine.domainOfCpu.has(cpu)),
      memoryNodes:
        allocation.memoryNodes ??
        topology.nodes.filter((node) => node.memoryBytes !== 0).map((node) => node.id),
    },
    domains: machine.domains.map(({ id, node, memoryNode, cpus, cores }) => ({
      id,
      node,
      memoryNode: memoryNode < 0 ? null : memoryNode,
      cpus,
      cores: cores.length,
    })),
  };
}

const cpuList = (cpus: readonly number[]): string =>
  `${cpus.length === 1 ? 'CPU' : 'CPUs'} ${formatList(cpus)}`;

function describeDomain({ id, node, memoryNode, cpus, cores }: MachineDomain, { caches }: Topology): string {
  const cache = caches.find((candidate) => cpus.every((cpu) => candidate.cpus.includes(cpu)));
  const parts = [cpuList(cpus), count(cores.length, 'core')];
  if (cache) parts.push(`L${cache.level}${cache.bytes ? ` of ${formatBytes(cache.bytes)}` : ''}`);
  if (memoryNode >= 0 && memoryNode !== node) parts.push(`memory from node ${memoryNode}`);
  return `domain ${id}: ${parts.join(', ')}`;
}

function describeNode({ id, cpus, memoryBytes }: NumaNode, machine: Machine): string {
  const memory =
    memoryBytes === null
      ? 'memory of unknown size'
      : memoryBytes === 0
        ? 'no memory'
        : formatBytes(memoryBytes);
  if (cpus.length === 0)
    return `node ${id}: ${memory}, no CPUs${memoryBytes === 0 ? '' : ' (pages never move to or from it)'}`;
  const isAllowed = cpus.some((cpu) => machine.domainOfCpu.has(cpu));
  return `node ${id}: ${memory}, ${cpuList(cpus)}${isAllowed ? '' : ' (not allowed)'}`;
}

function drawTree(branches: readonly (readonly [string, string[]])[]): string[] {
  return branches.flatMap(([label, leaves], index) => {
    const isLast = index === branches.length - 1;
    return [
      `${isLast ? '└─' : '├─'} ${label}`,
      ...drawTree(leaves.map((leaf) => [leaf, []])).map((line) => `${isLast ? ' ' : '│'}  ${line}`),
    ];
  });
}

export function drawTopology(topology: Topology, allocation: Allocation): string[] {
  const machine = describeMachine(topology, allocation);
  const byNode = groupBy(machine.domains, (domain) => domain.node);
  const leaves = (node: number | null): string[] =>
    (byNode.get(node) ?? []).map((domain) => describeDomain(domain, topology));
  const branches = topology.nodes.map((node) => [describeNode(node, machine), leaves(node.id)] as const);
  if (byNode.has(null))
    branches.push([topology.nodes.length > 0 ? 'in no single node' : 'no NUMA information', leaves(null)]);

  const lines = [
    `${count(topology.nodes.length, 'node')}, ${count(topology.cores.length, 'core')}, ${count(topology.cpus.length, 'CPU')} online`,
    ...drawTree(branches),
  ];
  if (!allocation.cpus) return lines;
  const allowed = cpuList(topology.cpus.filter((cpu) => machine.domainOfCpu.has(cpu)));
  const memory =
    allocation.memoryNodes &&
    ` and the memory of ${allocation.memoryNodes.length > 1 ? 'nodes' : 'node'} ${formatList(allocation.memoryNodes)}`;
  return [
    ...lines,
    `This process may use ${allowed}${memory ?? ''}: ${count(machine.domains.length, 'domain')}.`,
  ];
}
