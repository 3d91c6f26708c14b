// The nodes that each group may be on, so that no policy can leave a job worse placed than it found it.
//
//   1. A group starts from where it is. If dino has moved it and its pages did not follow, it starts from where it was.
//   2. It may go to any node at which it loses none of its local hot memory, because that follows it or is there already.
//      A group whose last move has not paid for itself stays where that has put it.
//   3. A thread that is not measured, or whose memory is other threads' too, stays on a node that has some of it.
//      While its reading is due, it does not go to a node that has the memory of more threads than it has CPUs.
//   4. A node holds no more such threads than it has CPUs. The rest are let go: sharing a CPU costs more than remote memory.
//
// It is a function of the groups and the rules, and changes nothing.
import type { StayReason } from '../events.js';
import { domainsIn, soleNodeOf, type Machine } from '../../host/topology/machine.js';
import { addTo, getOrAdd, sum } from '../../util/collections.js';
import type { Group, Member } from './groups.js';

export interface Rules {
  readonly machine: Machine;
  /** What the policy does about the pages of a thread that it moves. */
  readonly pages: 'follow' | 'stay' | 'ignored';
  /** The most bytes that can follow a thread soon enough. */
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
  /** Why other nodes are closed to it. */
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

const nodesNow = ({ members }: Group): number[] => members.map(({ domain }) => domain.memoryNode);

const isCommitted = ({ period }: Member): boolean => period.assignment.commitment !== undefined;

const mindsMemory = ({ hot }: Group, { pages, machine }: Rules): boolean =>
  pages !== 'ignored' && machine.movableNodes.size > 1 && !hot?.isNegligible;

/** Why its pages would not follow it to a node, if they would not. */
function whyNotFollowed(
  { memory, members, hot }: Group,
  node: number,
  rules: Rules,
  isUnderWay = false,
): StayReason | undefined {
  if (memory.gpuNodes.length > 0) return 'gpu';
  if (rules.pages !== 'follow') return 'pages-stay';
  const bytes = hot!.bytesToMove(node);
  // Once they are on their way, only the mover can tell that they will not arrive.
  isUnderWay ||= members.every(({ period }) => period.assignment.domain?.memoryNode === node);
  if (bytes <= hot!.negligibleBytes || isUnderWay) return undefined;
  if (memory.pinnedBytes > hot!.negligibleBytes) return 'stuck';
  if (bytes > rules.mostBytesToMove) return 'slow';
  const hasRoom =
    rules.machine.movableNodes.has(node) && bytes <= memory.roomOn(node, rules.spareBytes(node));
  return hasRoom ? undefined : 'full';
}

/** Why a member would have less local hot memory if its group went from one node to another, if it might. */
export function whyWorse(
  group: Group,
  from: number,
  to: number,
  rules: Rules,
  isUnderWay = false,
): StayReason | undefined {
  const { hot, members } = group;
  if (from === to || !mindsMemory(group, rules)) return undefined;
  if (!hot) return 'unmeasured';
  const whyNot = whyNotFollowed(group, to, rules, isUnderWay);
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

/** For a thread that cannot take its memory along: where it is placed, else where it is bound or its rank belongs, else where that lies. */
function homeOf(
  { members, memory, hot, users, isMeasured }: Group,
  { machine }: Rules,
  overfull: ReadonlySet<number>,
): number {
  const [{ domain, ownMask, limit, period, rankNode }] = members as [Member];
  const here = domain.memoryNode;
  if (period.assignment.domain) return here;
  const bound = soleNodeOf(domainsIn(machine, ownMask & limit)) ?? (isMeasured ? undefined : rankNode);
  const last = period.assignment.node ?? here;
  if (bound !== undefined || !hot) return bound ?? last;
  if (hot.isNegligible) return here;
  if (!isMeasured && period.isReadingDue && overfull.has(hot.home!)) return last;
  // The kernel's balancing moves a few pages after a thread that has strayed. Pinning the thread there would move the
  // rest.
  const sliverBytes = memory.isBalanced && !isMeasured ? hot.negligibleBytes / users : 0;
  return [last, here].find((node) => hot.mayLieOn(node, sliverBytes)) ?? hot.home!;
}

/** Rules 1 to 3. */
function constrainAlone(group: Group, rules: Rules, overfull: ReadonlySet<number>): Constraint {
  const { members, memory, hot, users, isMeasured } = group;
  const open = nodesOpenToAll(group, rules.machine);
  const here = nodesNow(group);
  const only = (node: number, why: StayReason): Constraint => {
    const nodes = open.includes(node) ? [node] : here;
    return { starts: nodes, nodes, why: members[0]!.whyLimited ?? why };
  };

  const [gpuNode, ...others] = new Set(memory.gpuNodes);
  const hasGpuNode = gpuNode !== undefined && others.length === 0 && members.length === 1;
  if (hasGpuNode && !whyWorse(group, here[0]!, gpuNode, rules)) return only(gpuNode, 'gpu');
  if (members.length === 1 && (!isMeasured || (mindsMemory(group, rules) && (!hot || users > 1))))
    return only(homeOf(group, rules, overfull), isMeasured && hot ? 'threads-share' : 'unmeasured');

  const origins = members.map(({ period, domain }) => (period.assignment.origin ?? domain).memoryNode);
  const hasLost = (origin: number, index: number): boolean =>
    open.includes(origin) &&
    hot !== undefined &&
    whyWorse(group, origin, here[index]!, rules, isCommitted(members[index]!)) !== undefined;
  if (origins.some(hasLost)) return constrainFrom(origins, group, rules);
  if (!members.some(isCommitted)) return constrainFrom(here, group, rules);
  return { starts: here, nodes: here.every((node) => node === here[0]) ? [here[0]!] : [], why: undefined };
}

/** The threads that each node can take before they get less CPU time than they would elsewhere. */
class Seats {
  private readonly free: Map<number, number>;

  constructor(threads: number, { machine, load }: Rules) {
    const threadsPerCpu = Math.max(1, (threads + sum(load, Number)) / machine.domainOfCpu.size);
    this.free = new Map([...machine.cpusOfNode].map(([node, cpus]) => [node, cpus * threadsPerCpu]));
    for (const { id, memoryNode } of machine.domains) addTo(this.free, memoryNode, -load[id]!);
  }

  /** Takes room for one thread on each of these nodes, or on none if any is full. */
  take(nodes: readonly number[]): boolean {
    for (const node of nodes) addTo(this.free, node, -1);
    if (nodes.every((node) => this.free.get(node)! > -1)) return true;
    for (const node of nodes) addTo(this.free, node, 1);
    return false;
  }
}

/** Room goes first to groups that have no choice, and last to those that have yet to arrive or have nothing to lose. */
function rankForSeat(group: Group, { starts }: Constraint, machine: Machine): number {
  if (nodesOpenTo(group.members[0]!, machine).length === 1) return 0;
  if (group.hot?.isNegligible) return 3;
  return group.members.every(({ domain }, index) => domain.memoryNode === starts[index]) ? 1 : 2;
}

/** Their threads were never all there, so being elsewhere is no sign that one has been pushed aside. */
function overfullNodes(groups: readonly Group[], { cpusOfNode }: Machine): Set<number> {
  const threads = new Map<number, number>();
  for (const { hot, members } of groups)
    if (hot?.home !== undefined && !hot.isNegligible) addTo(threads, hot.home, members.length);
  return new Set([...threads.keys()].filter((node) => threads.get(node)! > (cpusOfNode.get(node) ?? 0)));
}

export function constrain(groups: readonly Group[], rules: Rules): Map<Group, Constraint> {
  const { machine } = rules;
  const overfull = overfullNodes(groups, machine);
  const constraints = new Map(groups.map((group) => [group, constrainAlone(group, rules, overfull)]));
  const held = [...constraints].filter(([, { starts, nodes }]) =>
    nodes.every((node) => starts.includes(node)),
  );
  const seats = new Seats(
    sum(groups, ({ members }) => members.length),
    rules,
  );
  for (const [group, { starts, why }] of held.sort(
    (a, b) => rankForSeat(...a, machine) - rankForSeat(...b, machine),
  )) {
    if (seats.take(starts)) continue;
    const here = nodesNow(group);
    const isLetGo = !seats.take(here);
    const nodes = nodesOpenToAll(group, machine).filter(
      (node) => isLetGo || here.every((one) => one === node),
    );
    constraints.set(group, { starts: here, nodes, why, isLetGo });
  }
  return constraints;
}
