// The guard's first half: which nodes would do for a thread, as far as its memory goes.
import type { StayReason } from '../host/events.js';
import { domainsIn, type Machine } from '../topology/machine.js';
import { getOrAdd } from '../util/collections.js';
import type { Family, Subject } from './subjects.js';

export interface Rules {
  readonly machine: Machine;
  /** What the policy does about the pages of a thread that it moves. */
  readonly pages: 'follow' | 'stay' | 'ignored';
  /** The most that can follow a thread soon enough. */
  readonly mostBytesToMove: number;
  /** What a node can still take. */
  spareBytes(node: number): number;
  /** By domain: busy threads that are not subjects. */
  readonly load: readonly number[];
}

export interface Wish {
  /** Where it is to be, and why a policy may not put it just anywhere, if it may not. */
  readonly node: number;
  readonly why: StayReason | undefined;
  /** Other nodes that would do, if all threads that share its memory went there. */
  readonly alternatives?: readonly number[];
}

/** The rules once so many bytes have been promised to each node. */
export const withoutRoom = (rules: Rules, promised: ReadonlyMap<number, number>): Rules => ({
  ...rules,
  spareBytes: (node) => rules.spareBytes(node) - (promised.get(node) ?? 0),
});

const nodesOfDomains = new WeakMap<object, readonly number[]>();

export function nodesOpenTo({ limit }: Subject, machine: Machine): readonly number[] {
  const domains = domainsIn(machine, limit);
  return getOrAdd(nodesOfDomains, domains, () => [...new Set(domains.map(({ memoryNode }) => memoryNode))]);
}

/** Why a thread's pages would not follow it to a node, if they would not. */
function whyNotFollowed(subject: Subject, node: number, rules: Rules): StayReason | undefined {
  const { memory, period } = subject;
  const hot = subject.hot!;
  if (memory.gpuNodes.length > 0) return 'gpu';
  if (rules.pages !== 'follow') return 'pages-stay';
  const bytes = hot.bytesToMove(node);
  // Once they are on their way, only the mover can tell that they will not arrive.
  const isUnderWay = period.place.domain !== undefined && node === subject.start;
  if (bytes <= hot.negligibleBytes || isUnderWay) return undefined;
  if (bytes > rules.mostBytesToMove) return 'slow';
  const isOpen = rules.machine.movableNodes.has(node);
  return isOpen && bytes <= memory.roomOn(node, rules.spareBytes(node)) ? undefined : 'full';
}

/** The local hot bytes that a thread can gain only by a move, or why it would lose some. */
export function weighMove(subject: Subject, from: number, to: number, rules: Rules): number | StayReason {
  const { hot } = subject;
  if (from === to || hot?.isNegligible || !mindsMemory(rules)) return 0;
  if (!hot) return 'unmeasured';
  const whyNot = whyNotFollowed(subject, to, rules);
  const { lostBytes, why } = hot.effectOfMove(from, to, whyNot === undefined);
  // What could come to it where it is, is no gain.
  const canCome = whyNotFollowed(subject, from, rules) === undefined;
  const { gainedBytes, doubtfulBytes } = hot.effectOfMove(from, to, canCome);
  const isLoss = lostBytes > hot.negligibleBytes;
  // Of a process that spans nodes, the memory there may be other threads'.
  const isOwn = subject.sharers === 1 || subject.family.node !== undefined;
  const net = isOwn ? gainedBytes - lostBytes - (isLoss ? doubtfulBytes : 0) : 0;
  return net > hot.leastGainBytes ? net : isLoss ? (whyNot ?? why!) : 0;
}

const mindsMemory = ({ pages, machine }: Rules): boolean =>
  pages !== 'ignored' && machine.movableNodes.size > 1;

const isSafe = (subject: Subject, to: number, rules: Rules): boolean =>
  typeof weighMove(subject, subject.start, to, rules) === 'number';

/** For a thread that is the only user of its memory, or for all of its users at once. */
function wishOfOwner(subject: Subject, open: readonly number[], rules: Rules): Required<Wish> {
  const viewFrom = (from: number): Required<Wish> & { best: number } => {
    const view = {
      node: from,
      why: undefined as StayReason | undefined,
      alternatives: [] as number[],
      best: from,
    };
    let mostGain = open.includes(from) ? 0 : -1;
    for (const to of open) {
      const weight = weighMove(subject, from, to, rules);
      if (typeof weight === 'string') view.why ??= weight;
      else if (to !== from) view.alternatives.push(to);
      if (typeof weight === 'number' && weight > mostGain) [view.best, mostGain] = [to, weight];
    }
    return view;
  };
  const here = viewFrom(subject.start);
  return here.best === subject.start ? here : viewFrom(here.best);
}

function wishOfSharer(subject: Subject, open: readonly number[], rules: Rules): Wish {
  const { family, start } = subject;
  if (family.node === undefined) {
    // It would be on one node without dino, as when a rank that was moved has since started bound threads.
    const { origin = start } = family;
    return { node: isSafe(subject, origin, rules) ? origin : start, why: 'threads-share' };
  }
  if (!family.subjects.every(({ period }) => period.admitted)) return { node: start, why: 'threads-share' };
  const wish = wishOfOwner(subject, open, rules);
  return wish.alternatives.length > 0 ? { ...wish, why: 'threads-share' } : wish;
}

/** For a process on several nodes: those to which all of its hot memory could follow all of its threads. */
export function nodesToGatherOn({ node, subjects }: Family, rules: Rules): number[] {
  const isFree = ({ period, whyLimited, hot }: Subject): boolean =>
    period.admitted && !whyLimited && hot !== undefined;
  if (node !== undefined || rules.pages !== 'follow' || !subjects.every(isFree)) return [];
  // One for each node will do, since they have the same memory.
  const sharers = new Map(subjects.flatMap((one) => (one.sharers > 1 ? [[one.start, one]] : [])));
  return [...rules.machine.movableNodes].filter((to) =>
    [...sharers.values()].every((subject) => isSafe(subject, to, rules)),
  );
}

/** Undefined for a thread with no memory to speak of, which may go anywhere. */
export function wishOf(subject: Subject, rules: Rules): Wish | undefined {
  const { period, hot, sharers, start, memory } = subject;
  const gpuNode = memory.gpuNodes[0];
  const hasGpuNode =
    gpuNode !== undefined &&
    memory.gpuNodes.every((node) => node === gpuNode) &&
    nodesOpenTo(subject, rules.machine).includes(gpuNode);
  if (hasGpuNode && isSafe(subject, gpuNode, rules)) return { node: gpuNode, why: 'gpu' };

  const matters = mindsMemory(rules) && !hot?.isNegligible;
  const { whyLimited, boundNode } = subject;
  if (whyLimited && boundNode !== undefined) return { node: boundNode, why: whyLimited };
  if (!matters && period.admitted) return undefined;
  const open = nodesOpenTo(subject, rules.machine);
  if (matters && hot && sharers > 1) return wishOfSharer(subject, open, rules);
  if (!period.admitted || !hot) return { node: start, why: 'unmeasured' };
  const wish = wishOfOwner(subject, open, rules);
  // Each move changes which nodes have room. If that changed who is free to move, the layout would never settle.
  return period.place.wasShortOfRoom ? { ...wish, why: wish.why ?? 'full' } : wish;
}
