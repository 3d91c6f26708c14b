// Keeps threads that are not measured yet on the nodes where they first touch their data.
//
// In a job that takes most of the machine, any other process that runs for a moment, the supervisor included, makes the
// kernel push a thread to another node, and it seldom comes back. So each thread is pinned to the node that its
// constraint gives it, which puts back one that has been pushed aside already. The policy takes over once it is measured.
import type { JobThread } from '../../host/job.js';
import type { CpuMask } from '../../host/topology/cpu-set.js';
import { maskOfNode, type Machine } from '../../host/topology/machine.js';
import { groupBy, sum } from '../../util/collections.js';
import type { Constraint, Rules } from './constraints.js';
import type { Group, Member } from './groups.js';
import { cpusIn } from './masks.js';

/**
 * Whether the job uses at least half of the cores, and is spread evenly. With most cores idle nothing is pushed aside,
 * and the kernel may yet spread a job that is uneven. `nodes` has each thread's, or undefined for one that has to leave.
 */
export function fillsEvenly(nodes: readonly (number | undefined)[], machine: Machine): boolean {
  const threads = nodes.length;
  const [cpus, cores] = [machine.domainOfCpu.size, sum(machine.domains, ({ cores }) => cores.length)];
  if (threads > cpus || 2 * threads < cores) return false;
  const byNode = [
    ...groupBy(
      nodes.flatMap((node) => node ?? []),
      Number,
    ),
  ];
  const isFair = ([node, { length }]: [number, number[]]): boolean =>
    length <= Math.ceil((threads * machine.cpusOfNode.get(node)!) / cpus);
  return byNode.length > 1 && byNode.every(isFair);
}

export const startingNodes = (constraints: ReadonlyMap<Group, Constraint>): (number | undefined)[] =>
  [...constraints.values()].flatMap(({ starts, isLetGo }) =>
    starts.map((node) => (isLetGo ? undefined : node)),
  );

interface Pinning {
  readonly pinsAll: boolean;
  readonly dryRun: boolean;
  readonly pinned: ReadonlyMap<JobThread, unknown>;
}

/**
 * Notes each thread's node in its assignment, and returns the masks of those that need one. Unless it `pinsAll`, those
 * are the threads of unbound ranks, and threads that dino's pins have pushed aside or whose memory the kernel's
 * balancing would drag along.
 */
export function provisionalMasks(
  unmeasured: ReadonlyMap<Group, Constraint>,
  { machine, pages }: Rules,
  { pinsAll, dryRun, pinned }: Pinning,
): Map<Member, CpuMask> {
  const masks = new Map<Member, CpuMask>();
  for (const [{ members, hot, memory }, { starts, isLetGo }] of unmeasured) {
    const [member, node] = [members[0]!, starts[0]!];
    const { thread, assignment } = member.period;
    if (isLetGo || assignment.domain !== member.domain || assignment.node !== node) assignment.clear();
    assignment.node = node;
    if (!assignment.domain) assignment.stay = member.whyLimited ?? 'unmeasured';
    if (isLetGo || pages === 'ignored' || (dryRun && !assignment.domain)) continue;
    const hasMemory = hot ? !hot.isNegligible : memory.residentBytes !== undefined;
    const isPushed =
      member.runsOn.memoryNode !== node &&
      hasMemory &&
      (pinned.size > 0 || (memory.isBalanced && hot !== undefined));
    if (pinsAll || member.rankNode === node || isPushed || assignment.mask || pinned.has(thread))
      masks.set(member, (assignment.mask ?? 0n) & member.limit || cpusIn(member, maskOfNode(machine, node)));
  }
  return masks;
}
