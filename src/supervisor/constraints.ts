// The nodes that each group may be on, so that no policy can leave a job worse placed than it found it.
//
//   1. A group starts from where it is. If dino has moved it and its pages did not follow, it starts from where it was.
//   2. It may go to any node at which it loses none of its local hot memory, because that follows it or is there already.
//   3. A thread that is not measured, or whose memory is other threads' too, stays on a node that has some of it.
//   4. A node holds no more such threads than it has CPUs. The rest are let go: sharing a CPU costs more than remote memory.
//
// It is a function of the groups and the rules, and changes nothing.
import type { StayReason } from '../host/events.js';
import { domainsIn, soleNodeOf, type Machine } from '../topology/machine.js';
import { addTo, getOrAdd, sum } from '../util/collections.js';
import type { Group, Member } from './groups.js';

export interface Rules {
  readonly machine: Machine;
  /** What the policy does about the pages of a thread that it moves. */
  readonly pages: 'follow' | 'stay' | 'ignored';
  readonly kernelBalances: boolean;
  /** The most that can follow a thread soon enough. */
  readonly mostBytesToMove: number;
  /** What a node can still take. */
  spareBytes(node: number): number;
  /** By domain: busy threads that are in no group. */
  readonly load: readonly number[];
}

export interface Constraint {
  /** By member: its node if no policy moves it. */
  readonly starts: readonly number[];
  /** The nodes that the whole group may be on. */
  readonly nodes: readonly number[];
  /** Why those are not all. */
  readonly why: StayReason | undefined;
  /** Whether it may leave its memory, for want of a CPU there. */
  readonly isLetGo?: boolean;
}

const nodesOfDomains = new WeakMap<object, readonly number[]>();

function nodesOpenTo({ limit }: Member, machine: Machine): readonly number[] {
  const domains = domainsIn(machine, limit);
  return getOrAdd(nodesOfDomains, domains, () => [...new Set(domains.map(({ memoryNode }) => memoryNode))]);
}

const nodesOpenToAll = ({ members }: Group, machine: Machine): readonly number[] =>
  members
    .map((member) => nodesOpenTo(member, machine))
    .reduce((all, open) => (all === open ? all : all.filter((node) => open.includes(node))));

const mindsMemory = ({ hot }: Group, { pages, machine }: Rules): boolean =>
  pages !== 'ignored' && machine.movableNodes.size > 1 && !hot?.isNegligible;

/** Why its pages would not follow it to a node, if they would not. */
function whyNotFollowed({ memory, members, hot }: Group, node: number, rules: Rules): StayReason | undefined {
  if (memory.gpuNodes.length > 0) return 'gpu';
  if (rules.pages !== 'follow') return 'pages-stay';
  const bytes = hot!.bytesToMove(node);
  // Once they are on their way, only the mover can tell that they will not arrive.
  const isUnderWay = members.every(({ period }) => period.assignment.domain?.memoryNode === node);
  if (bytes <= hot!.negligibleBytes || isUnderWay) return undefined;
  if (bytes > rules.mostBytesToMove) return 'slow';
  const hasRoom =
    rules.machine.movableNodes.has(node) && bytes <= memory.roomOn(node, rules.spareBytes(node));
  return hasRoom ? undefined : 'full';
}

/** Why a member would have less local hot memory if its group went from one node to another, if it might. */
export function whyWorse(group: Group, from: number, to: number, rules: Rules): StayReason | undefined {
  const { hot, members } = group;
  if (from === to || !mindsMemory(group, rules)) return undefined;
  if (!hot) return 'unmeasured';
  const whyNot = whyNotFollowed(group, to, rules);
  const { lostBytes, why } = hot.effectOfMove(from, to, whyNot === undefined);
  if (lostBytes <= hot.negligibleBytes) return undefined;
  // Pages that could migrate to the first node are no reason to leave it, and nor are those that may be another thread's.
  const { gainedBytes, doubtfulBytes } = hot.effectOfMove(from, to, !whyNotFollowed(group, from, rules));
  const isRepaid = members.length === 1 && gainedBytes - doubtfulBytes - lostBytes > hot.leastGainBytes;
  return isRepaid ? undefined : (whyNot ?? why);
}

function constrainFrom(starts: readonly number[], group: Group, rules: Rules): Constraint {
  let why = group.members.find(({ whyLimited }) => whyLimited)?.whyLimited;
  const open = nodesOpenToAll(group, rules.machine);
  if (!mindsMemory(group, rules)) return { starts, nodes: open, why };
  const froms = [...new Set(starts)];
  const nodes = open.filter((to) =>
    froms.every((from) => {
      const obstacle = whyWorse(group, from, to, rules);
      why ??= obstacle;
      return obstacle === undefined;
    }),
  );
  return { starts, nodes, why: starts.length > 1 && (nodes.length > 1 || !why) ? 'threads-share' : why };
}

/** For a thread that cannot take its memory along: where it is placed, else where it is bound, else where that lies. */
function homeOf({ members, hot, users, isMeasured }: Group, { machine, kernelBalances }: Rules): number {
  const [{ domain, ownMask, limit, period }] = members as [Member];
  const here = domain.memoryNode;
  if (period.assignment.domain) return here;
  const bound = soleNodeOf(domainsIn(machine, ownMask & limit));
  const last = period.assignment.node ?? here;
  if (bound !== undefined || !hot) return bound ?? last;
  if (hot.isNegligible) return here;
  // The kernel's balancing drags a sliver of pages after a thread that has wandered. A hold there would drag the rest.
  const sliverBytes = kernelBalances && !isMeasured ? hot.negligibleBytes / users : 0;
  return [last, here].find((node) => hot.mayLieOn(node, sliverBytes)) ?? hot.home!;
}

/** Rules 1 to 3. */
function constrainAlone(group: Group, rules: Rules): Constraint {
  const { members, memory, hot, users, isMeasured } = group;
  const open = nodesOpenToAll(group, rules.machine);
  const here = members.map(({ domain }) => domain.memoryNode);
  const only = (node: number, why: StayReason): Constraint => {
    const nodes = open.includes(node) ? [node] : here;
    return { starts: nodes, nodes, why: members[0]!.whyLimited ?? why };
  };

  const [gpuNode, ...others] = new Set(memory.gpuNodes);
  const hasGpuNode = gpuNode !== undefined && others.length === 0 && members.length === 1;
  if (hasGpuNode && !whyWorse(group, here[0]!, gpuNode, rules)) return only(gpuNode, 'gpu');
  if (members.length === 1 && (!isMeasured || (mindsMemory(group, rules) && (!hot || users > 1))))
    return only(homeOf(group, rules), isMeasured && hot ? 'threads-share' : 'unmeasured');

  const origins = members.map(({ period, domain }) => (period.assignment.origin ?? domain).memoryNode);
  const hasLost = (origin: number, index: number): boolean =>
    open.includes(origin) && hot !== undefined && whyWorse(group, origin, here[index]!, rules) !== undefined;
  return constrainFrom(origins.some(hasLost) ? origins : here, group, rules);
}

/** By node, the threads that it can take before they get less CPU time than they would elsewhere. */
function seatsFor(threads: number, { machine, load }: Rules): Map<number, number> {
  const threadsPerCpu = Math.max(1, (threads + sum(load, Number)) / machine.domainOfCpu.size);
  const seats = new Map([...machine.cpusOfNode].map(([node, cpus]) => [node, cpus * threadsPerCpu]));
  for (const { id, memoryNode } of machine.domains) addTo(seats, memoryNode, -load[id]!);
  return seats;
}

export function constrain(groups: readonly Group[], rules: Rules): Map<Group, Constraint> {
  const constraints = new Map(groups.map((group) => [group, constrainAlone(group, rules)]));
  const isThere = ({ members }: Group, { starts }: Constraint): boolean =>
    members.every(({ domain }, index) => domain.memoryNode === starts[index]);
  // Seats go first to those that have no choice at all, and last to those that have yet to come or have nothing to lose.
  const turnOf = ([group, constraint]: [Group, Constraint]): number =>
    nodesOpenTo(group.members[0]!, rules.machine).length === 1
      ? 0
      : group.hot?.isNegligible
        ? 3
        : isThere(group, constraint)
          ? 1
          : 2;
  const held = [...constraints].filter(([, { starts, nodes }]) =>
    nodes.every((node) => starts.includes(node)),
  );
  const seats = seatsFor(
    sum(groups, ({ members }) => members.length),
    rules,
  );
  const take = (starts: readonly number[], count = 1): void =>
    starts.forEach((node) => addTo(seats, node, -count));

  for (const [group, constraint] of held.sort((a, b) => turnOf(a) - turnOf(b))) {
    const { starts, why } = constraint;
    take(starts);
    if (starts.every((node) => seats.get(node)! > -1)) continue;
    take(starts, -1);
    const here = group.members.map(({ domain }) => domain.memoryNode);
    take(here);
    const hasSeat = here.every((node) => seats.get(node)! > -1);
    if (!hasSeat) take(here, -1);
    const nodes = hasSeat
      ? new Set(here).size === 1
        ? [here[0]!]
        : []
      : nodesOpenToAll(group, rules.machine);
    constraints.set(group, { starts: here, nodes, why, isLetGo: !hasSeat });
  }
  return constraints;
}
