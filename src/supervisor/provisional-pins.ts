// Keeps threads that are not measured yet on the nodes where they first touch their data.
//
// In a job that takes most of the machine, any other process that runs for a moment, the supervisor included, makes the
// kernel push a thread to another node, and it seldom comes back. So each thread is pinned to the node that its
// constraint gives it, which puts back one that has been pushed aside already. The policy takes over once it is measured.
import type { Machine } from '../topology/machine.js';
import { groupBy, sum } from '../util/collections.js';
import type { Constraint, Rules } from './constraints.js';
import type { Group } from './groups.js';
import type { MaskSetter } from './masks.js';
import type { Pins } from './pins.js';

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

/** Unless it `pinsAll`, it pins only a thread that dino's pins have pushed aside, or whose memory the kernel's balancing would drag along. */
export function pinProvisionally(
  unmeasured: ReadonlyMap<Group, Constraint>,
  { machine, pages }: Rules,
  { pinsAll, dryRun }: { pinsAll: boolean; dryRun: boolean },
  pins: Pins,
  setter: MaskSetter,
): void {
  for (const [{ members, hot, memory }, { starts, isLetGo }] of unmeasured) {
    const [member, node] = [members[0]!, starts[0]!];
    const { thread, assignment } = member.period;
    if (isLetGo || assignment.domain !== member.domain || assignment.node !== node) assignment.clear();
    assignment.node = node;
    if (!assignment.domain) assignment.stay = member.whyLimited ?? 'unmeasured';
    if (isLetGo) pins.release(thread);
    if (isLetGo || pages === 'ignored' || (dryRun && !assignment.domain)) continue;
    const hasMemory = hot ? !hot.isNegligible : memory.residentBytes !== undefined;
    const isPushed =
      member.runsOn.memoryNode !== node &&
      hasMemory &&
      (pins.size > 0 || (memory.isBalanced && hot !== undefined));
    if (pinsAll || isPushed || assignment.mask || pins.get(thread)) setter.hold(member, node, machine);
  }
}
