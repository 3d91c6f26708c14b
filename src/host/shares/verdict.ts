// What is wrong with the mask that a launcher gave a rank, and where the rank belongs.
//
// Each rank decides alone, before the others may exist. A mask that one keeps could overlap the share that another
// takes, so the rules use only what is the same for all: the allocation, the counts, and the size of the mask.
import { countCpus, liesWithin, toMask, type CpuMask } from '../topology/cpu-set.js';
import { describeMachine, domainsIn, type Machine } from '../topology/machine.js';
import type { Topology } from '../topology/topology.js';
import { getOrAdd, groupBy, sum } from '../../util/collections.js';
import { divide } from './divide.js';
import { traitsOf } from './launchers.js';
import type { Rank } from './rank.js';

/** What is wrong with the launcher's mask. */
export type BindingFault =
  /** The rank has more threads than cores, and more cores are to be had. */
  | 'starved'
  /** It has no thread count, and pools the size of the ranks' masks would outnumber the CPUs. */
  | 'pools'
  /** It has no thread count, and CPUs are left over. */
  | 'unused-cpus'
  | 'unbound'
  | 'outside'
  /** It may span nodes needlessly, or have more than its part of the ranks beside it. */
  | 'uneven'
  /** The ranks, or the threads that they were told to start, outnumber the CPUs. No mask mends that. */
  | 'outnumbered';

export interface Verdict {
  /** What the ranks on this host may use, and all of their shares. */
  readonly machine: Machine;
  readonly shares: readonly CpuMask[];
  readonly fault: BindingFault | undefined;
  /** The mask that replaces the launcher's, under `--placement shares` or a placement file. */
  readonly share: CpuMask | undefined;
  /** Else, if it is unbound: the CPUs of its NUMA nodes, where its memory should come to lie. */
  readonly home: CpuMask | undefined;
}

const nodesIn = (machine: Machine, mask: CpuMask): number =>
  new Set(domainsIn(machine, mask).map(({ node }) => node)).size;

export const coresIn = (machine: Machine, mask: CpuMask): number =>
  sum(domainsIn(machine, mask), ({ cores }) => cores.filter((core) => (toMask(core) & mask) !== 0n).length);

/** Only if all nodes and all cores are alike does one rank's mask show what the others' are like. */
function isRegular({ domains }: Machine): boolean {
  const nodes = [...groupBy(domains, ({ node }) => node).values()];
  const nodeSizes = new Set(nodes.map((caches) => sum(caches, ({ cpus }) => cpus.length)));
  const coreSizes = new Set(domains.flatMap(({ cores }) => cores.map(({ length }) => length)));
  return nodeSizes.size === 1 && coreSizes.size === 1;
}

/** Whether a binding is as good as the shares. Launchers deal their masks out in turn, so equal ones are evenly used. */
function isGood({ localRanks, threads }: Rank, mask: CpuMask, { machine, shares }: Division): boolean {
  const [cpus, nodes, width] = [countCpus(machine.mask), nodesIn(machine, machine.mask), countCpus(mask)];
  const nodeCpus = cpus / nodes;
  const isAligned = nodeCpus % width === 0 || width % nodeCpus === 0;
  const mostNodes = Math.max(...shares.map((share) => nodesIn(machine, share)));
  if (!isRegular(machine) || !isAligned || nodesIn(machine, mask) > mostNodes) return false;
  if (localRanks * width === cpus) return true;
  const isSpread = machine.domains.length === 1 || (width === nodeCpus && localRanks % nodes === 0);
  return threads !== undefined && isSpread && coresIn(machine, mask) >= threads.count;
}

function faultOf(rank: Rank, mask: CpuMask, division: Division): BindingFault | undefined {
  const { localRanks, threads } = rank;
  const { machine, shares } = division;
  const [cpus, width] = [countCpus(machine.mask), countCpus(mask)];
  const narrowest = Math.min(...shares.map(countCpus));
  const isOutnumbered = localRanks * (threads?.count ?? 1) > cpus;
  // Open MPI pays no heed to its own mask. Ranks that would not fit in it are better off where they are.
  if (!liesWithin(mask, machine.mask)) return isOutnumbered ? undefined : 'outside';

  const poolsOutnumber = !threads && localRanks * width > cpus;
  // Libraries cut their pools down to the mask, even those that were given a count.
  const wouldCutPools = !poolsOutnumber && narrowest < Math.min(width, threads?.count ?? width);
  // Ranks that are bound to CPUs can take even turns on them only if each CPU has equally many.
  const wouldBeUnfair = localRanks > cpus && localRanks % cpus !== 0;
  // Ranks with masks of different sizes would not all decide alike.
  const sizesDiffer = traitsOf(rank.launcher)?.dividesCpus && cpus % localRanks !== 0;
  const isFine = mask === machine.mask ? localRanks === 1 : sizesDiffer || isGood(rank, mask, division);
  if (isFine || wouldCutPools || wouldBeUnfair) return isOutnumbered ? 'outnumbered' : undefined;

  if (poolsOutnumber) return 'pools';
  if (mask === machine.mask) return 'unbound';
  if (!threads) return width < narrowest ? 'unused-cpus' : 'uneven';
  const cores = coresIn(machine, mask);
  return cores < threads.count && width < narrowest ? 'starved' : 'uneven';
}

type Division = Pick<Verdict, 'machine' | 'shares'>;
const divisions = new WeakMap<Topology, Map<string, Division>>();

/** A supervisor judges hundreds of ranks that have the same. */
function divisionFor({ allocation, localRanks, threads }: Rank, topology: Topology): Division {
  const known = getOrAdd(divisions, topology, () => new Map<string, Division>());
  return getOrAdd(known, JSON.stringify([allocation, localRanks, threads?.count]), () => {
    const machine = describeMachine(topology, allocation);
    return { machine, shares: divide(machine, localRanks, threads?.count) };
  });
}

function homeOf({ cpus, localRank, keptBy }: Rank, { machine, shares }: Division): CpuMask | undefined {
  const nodes = new Set(domainsIn(machine, shares[localRank]!).map(({ node }) => node));
  const home = toMask(machine.domains.flatMap((domain) => (nodes.has(domain.node) ? domain.cpus : [])));
  return !keptBy && toMask(cpus) === machine.mask && home !== machine.mask ? home : undefined;
}

export function judgeRank(rank: Rank, topology: Topology): Verdict {
  const { placedOn, keptBy, boundBy, asksShare, localRank, localRanks } = rank;
  const division = divisionFor(rank, topology);
  if (placedOn)
    return { ...division, fault: undefined, share: keptBy ? undefined : toMask(placedOn), home: undefined };
  const fault = faultOf(rank, toMask(rank.cpus), division);
  const takesShare = asksShare && fault !== undefined && fault !== 'outnumbered' && !keptBy && !boundBy;
  return {
    ...division,
    fault,
    share: takesShare ? division.shares[localRank] : undefined,
    home: takesShare || localRanks === 1 ? undefined : homeOf(rank, division),
  };
}

/** A script keeps all its CPUs too: it may run numactl, which refuses any outside its mask. */
export const startMaskOf = ({ cpus, isScript }: Rank, { share }: Verdict): CpuMask =>
  share === undefined ? toMask(cpus) : share | (isScript ? toMask(cpus) : 0n);
