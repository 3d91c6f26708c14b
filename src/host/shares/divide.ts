// Divides a machine's CPUs among the ranks on it.
//
// The machine is a tree: nodes, their caches, their cores, their CPUs. At each level the ranks are dealt to the parts
// in proportion to their cores, consecutive ranks together, and each part is then divided in the same way. Where there
// are more parts than ranks, a rank takes the empty parts next to its own. If that would leave threads to share a core
// while another is idle, the level's borders are ignored: sharing a core costs more than a remote cache or node does.
import { toMask, type CpuMask } from '../topology/cpu-set.js';
import type { Machine, MachineDomain } from '../topology/machine.js';
import { groupBy, sum } from '../../util/collections.js';

/** A node, a cache, a core or a CPU. */
interface Part {
  readonly cpus: readonly number[];
  /** A fraction, for one of a core's several CPUs. */
  readonly cores: number;
  readonly parts: readonly Part[];
  readonly lacksMemory?: boolean;
}

const joined = (parts: readonly Part[]): Part => ({
  cpus: parts.flatMap(({ cpus }) => cpus),
  cores: sum(parts, ({ cores }) => cores),
  parts,
});

const corePart = (cpus: readonly number[]): Part => ({
  cpus,
  cores: 1,
  parts: cpus.map((cpu) => ({ cpus: [cpu], cores: 1 / cpus.length, parts: [] })),
});

const nodePart = (domains: readonly MachineDomain[]): Part => ({
  ...joined(domains.map(({ cores }) => joined(cores.map(corePart)))),
  lacksMemory: domains[0]!.memoryNode !== domains[0]!.node,
});

/** How many ranks each part gets. Each rank goes where it has the most cores, and ties are spaced out evenly. */
function apportion(parts: readonly Part[], ranks: number): number[] {
  const counts = parts.map(() => 0);
  const roomIn = ({ cores, cpus }: Part, index: number): number => {
    const count = counts[index]! + 1;
    return count <= cpus.length ? cores / count : cpus.length / count - 1;
  };
  for (let left = ranks; left > 0;) {
    const rooms = parts.map(roomIn);
    const most = Math.max(...rooms);
    const tied = [...parts.keys()].filter((index) => rooms[index] === most);
    const withMemory = tied.filter((index) => !parts[index]!.lacksMemory);
    const chosen = withMemory.length > 0 ? withMemory : tied;
    const dealt = Math.min(left, chosen.length);
    for (let rank = 0; rank < dealt; rank++) counts[chosen[Math.floor((rank * chosen.length) / dealt)]!]!++;
    left -= dealt;
  }
  return counts;
}

/** Each part that has ranks, followed by the empty parts up to the next one. The first also has those before it. */
function runsOf(parts: readonly Part[], ranks: number): { parts: Part[]; ranks: number }[] {
  const counts = apportion(parts, ranks);
  const starts = [...parts.keys()].filter((index) => counts[index]! > 0);
  return starts.map((start, order) => ({
    parts: [...parts.slice(start, starts[order + 1]), ...parts.slice(0, order === 0 ? start : 0)],
    ranks: counts[start]!,
  }));
}

/** Whether the threads get as many cores, and as many CPUs, as the whole could give them. */
function wastesNothing(shares: readonly Part[], whole: Part, threads: number): boolean {
  const isUsed = (size: (part: Part) => number): boolean =>
    sum(shares, (share) => Math.min(threads, size(share))) >=
    Math.min(shares.length * threads, size(whole)) - 1e-9;
  return isUsed(({ cores }) => cores) && isUsed(({ cpus }) => cpus.length);
}

const levelBelow = (parts: readonly Part[]): Part[] => parts.flatMap((part) => part.parts);

function divideParts(parts: readonly Part[], ranks: number, threads: number): Part[] {
  const whole = joined(parts);
  if (ranks === 1 || whole.cpus.length === 1) return Array<Part>(ranks).fill(whole);
  const shares = runsOf(parts, ranks).flatMap((run) =>
    run.ranks === 1 ? joined(run.parts) : divideParts(below(run.parts[0]!), run.ranks, threads),
  );
  const isLastLevel = parts[0]!.parts.length === 0;
  return isLastLevel || wastesNothing(shares, whole, threads)
    ? shares
    : divideParts(levelBelow(parts), ranks, threads);
}

const below = (part: Part): readonly Part[] => (part.parts.length > 0 ? part.parts : [part]);

/** A rank with nodes to spare takes only those that its threads need. */
function nodesForOne(run: readonly Part[], threads: number): Part {
  let count = 1;
  while (count < run.length && joined(run.slice(0, count)).cores < threads) count++;
  return joined(run.slice(0, count));
}

/**
 * Each rank's share, by local rank. `given` is the thread count of each. Ranks without one size their pools by their
 * shares, so each is taken to want an equal part of the cores. Shares overlap only if ranks outnumber CPUs.
 */
export function divide(machine: Machine, ranks: number, given?: number): CpuMask[] {
  const nodes = [...groupBy(machine.domains, ({ node }) => node).values()].map(nodePart);
  const whole = joined(nodes);
  const threads = given ?? Math.max(1, Math.floor(whole.cores / ranks));
  const byNode = runsOf(nodes, ranks).flatMap((run) =>
    run.ranks === 1 ? nodesForOne(run.parts, threads) : divideParts(run.parts[0]!.parts, run.ranks, threads),
  );
  const shares = wastesNothing(byNode, whole, threads)
    ? byNode
    : divideParts(levelBelow(nodes), ranks, threads);
  return shares.map(({ cpus }) => toMask(cpus));
}
