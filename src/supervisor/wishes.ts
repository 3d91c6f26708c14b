// The guard's first half: which nodes would do for a thread, as far as its memory goes.
import type { StayReason } from '../host/events.js';
import { domainsIn, type Machine } from '../topology/machine.js';
import { minBy } from '../util/collections.js';
import type { Subject } from './subjects.js';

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
  /** In order of preference. Undefined for any. */
  readonly nodes?: readonly number[];
  /** If those mean a move that it finds no CPU for: the nodes that are no worse than its start. */
  readonly otherwise?: readonly number[];
  /** Those that would do if its whole process went there. */
  readonly together?: readonly number[];
  readonly why?: StayReason;
}

const ANY: Wish = {};

export const nodesOpenTo = ({ limit }: Subject, machine: Machine): number[] => [
  ...new Set(domainsIn(machine, limit).map(({ memoryNode }) => memoryNode)),
];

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
  if (lostBytes > hot.negligibleBytes) return whyNot ?? why!;
  const { gainedBytes } = hot.effectOfMove(from, to, whyNotFollowed(subject, from, rules) === undefined);
  return gainedBytes > hot.negligibleBytes ? gainedBytes : 0;
}

const mindsMemory = ({ pages, machine }: Rules): boolean =>
  pages !== 'ignored' && machine.movableNodes.size > 1;

const isSafe = (subject: Subject, to: number, rules: Rules): boolean =>
  typeof weighMove(subject, subject.start, to, rules) === 'number';

/** For a thread that is the only user of its memory, or for all of its users at once. */
function wishOfOwner(subject: Subject, rules: Rules): Wish {
  const open = nodesOpenTo(subject, rules.machine);
  const viewFrom = (from: number): { nodes: number[]; best: number; why: StayReason | undefined } => {
    const weights = new Map(open.map((to) => [to, weighMove(subject, from, to, rules)]));
    const nodes = open
      .filter((node) => typeof weights.get(node) === 'number')
      .sort((a, b) => Number(b === from) - Number(a === from));
    const why = [...weights.values()].find((weight) => typeof weight === 'string');
    return { nodes, best: minBy(nodes, (node) => -weights.get(node)!) ?? from, why };
  };
  const here = viewFrom(subject.start);
  const { nodes, why } = here.best === subject.start ? here : viewFrom(here.best);
  return nodes.length === open.length ? ANY : { nodes, why, otherwise: here.nodes };
}

function wishOfSharer(subject: Subject, rules: Rules): Wish {
  const { family, start } = subject;
  const stay = { nodes: [start], why: 'threads-share' } as const;
  if (family.node === undefined) {
    // It would be on one node without dino, as when a rank that was moved has since started bound threads.
    const { origin } = family;
    const gathers = origin !== undefined && isSafe(subject, origin, rules);
    return gathers ? { ...stay, nodes: [origin], otherwise: [start] } : stay;
  }
  if (!family.subjects.every(({ period }) => period.admitted)) return stay;
  const { nodes, why } = wishOfOwner(subject, rules);
  const [first = start, ...others] = nodes ?? new Set([start, ...nodesOpenTo(subject, rules.machine)]);
  return others.length > 0
    ? { ...stay, nodes: [first], otherwise: [start], together: others }
    : { nodes: [first], otherwise: [start], why };
}

export function wishOf(subject: Subject, rules: Rules): Wish {
  const { period, hot, sharers, start, memory } = subject;
  const gpuNode = memory.gpuNodes[0];
  const isNearGpus =
    gpuNode !== undefined &&
    memory.gpuNodes.every((node) => node === gpuNode) &&
    nodesOpenTo(subject, rules.machine).includes(gpuNode);
  if (isNearGpus && isSafe(subject, gpuNode, rules))
    return { nodes: [gpuNode], otherwise: [start], why: 'gpu' };

  const matters = mindsMemory(rules) && !hot?.isNegligible;
  if (matters && hot && sharers > 1) return wishOfSharer(subject, rules);
  if (matters && (!period.admitted || !hot)) return { nodes: [start], why: 'unmeasured' };
  if (!period.admitted)
    return { nodes: [start], otherwise: nodesOpenTo(subject, rules.machine), why: 'unmeasured' };
  return matters ? wishOfOwner(subject, rules) : ANY;
}
