// A placement file: where each rank, process and thread of a job is to run.
//
// It names nodes, cores and CPUs by their order in the allocation: node by node, then cache by cache, then core by core.
// So it serves on any host of one kind, whatever their numbers are there.
import {
  countCpus,
  formatList,
  fromMask,
  liesWithin,
  parseList,
  toMask,
  type CpuMask,
} from '../topology/cpu-set.js';
import { describeMachine, type Machine } from '../topology/machine.js';
import type { Topology } from '../topology/topology.js';
import { groupBy } from '../../util/collections.js';
import { count } from '../../util/units.js';
import { KEPT_FOR_GPUS, KEPT_TO_OBSERVE, type Rank } from './rank.js';

export const UNITS = ['nodes', 'cores', 'cpus'] as const;

/** It has exactly one of them, as a list such as `0-3,8`. */
export type Where = Partial<Record<(typeof UNITS)[number], string>>;

export interface PlacedProcess extends Where {
  /** As the kernel names it, in 15 bytes at most. */
  readonly program: string;
  /** Among the ranks of its host. One that is no rank has its order among the processes of its program instead. */
  readonly rank?: number;
  readonly process?: number;
  /** Whether `threads` are an OpenMP team, in the order of their numbers in it. */
  readonly openmp?: boolean;
  /** `thread` is the order in which its process created it. */
  readonly threads?: readonly (Where & { readonly thread: number })[];
}

/** Plain data, because it is sent to ranks and other hosts. */
export interface Placement {
  readonly path: string;
  readonly machine: MachineShape;
  /** On each host. */
  readonly ranks?: number;
  readonly processes: readonly PlacedProcess[];
}

export interface MachineShape {
  /** For each node. */
  readonly cores: readonly number[];
  readonly cpus: number;
}

/** The CPUs of each node, of each core, and each CPU by itself. */
function partsOf({ domains }: Machine): Record<keyof Where, (readonly number[])[]> {
  const cores = domains.flatMap((domain) => domain.cores);
  const nodes = [...groupBy(domains, ({ node }) => node).values()];
  return {
    nodes: nodes.map((own) => own.flatMap(({ cpus }) => cpus)),
    cores,
    cpus: cores.flat().map((cpu) => [cpu]),
  };
}

export const shapeOf = ({ domains, mask }: Machine): MachineShape => ({
  cores: [...groupBy(domains, ({ node }) => node).values()].map(
    (own) => own.flatMap(({ cores }) => cores).length,
  ),
  cpus: countCpus(mask),
});

/** For a machine of the placement's shape. */
export function maskOf(where: Where, machine: Machine): CpuMask {
  const unit = UNITS.find((name) => where[name] !== undefined)!;
  const parts = partsOf(machine)[unit];
  return toMask(parseList(where[unit]!)!.flatMap((order) => parts[order]!));
}

/** In the largest unit that can say it. */
export function whereOf(mask: CpuMask, machine: Machine): Where {
  const parts = partsOf(machine);
  const ordersIn = (unit: keyof Where): number[] =>
    parts[unit].flatMap((cpus, order) => (liesWithin(toMask(cpus), mask) ? order : []));
  const unit = UNITS.find((name) => toMask(ordersIn(name).flatMap((order) => parts[name][order]!)) === mask)!;
  return { [unit]: formatList(ordersIn(unit)) };
}

function describeShape({ cores, cpus }: MachineShape): string {
  const each = cores.every((amount) => amount === cores[0]) ? String(cores[0]) : cores.join(', ');
  return `${count(cores.length, 'node')} of ${each} cores (${count(cpus, 'CPU')})`;
}

export const describeMisfit = ({ path }: Placement, why: string): string =>
  `${path} does not fit this run, which is placed as without it: ${why}`;

/** It depends only on what all ranks of a host have in common, so that they all use the file or none does. */
export function whyUnfit(
  placement: Placement,
  machine: Machine,
  rank?: Pick<Rank, 'localRanks' | 'threads'>,
): string | undefined {
  const [wanted, given] = [placement.machine, shapeOf(machine)].map(describeShape);
  if (wanted !== given) return `it is for ${wanted}, and the job has ${given}`;
  if (placement.ranks !== rank?.localRanks)
    return `it is for ${placement.ranks ? count(placement.ranks, 'rank') : 'no ranks'} on each host, and this has ${rank?.localRanks ?? 'none'}`;
  if (!rank?.threads || rank.threads.count * rank.localRanks > countCpus(machine.mask)) return undefined;
  const { count: threads, variable } = rank.threads;
  const hasRoom = placement.processes.some((process) => countCpus(maskOf(process, machine)) >= threads);
  return hasRoom ? undefined : `it gives no rank the ${threads} CPUs that ${variable} asks for`;
}

/** What dino's options say about the ranks' masks. */
export interface RankOptions {
  /** An option's reason to leave them alone. */
  readonly keptBy: string | undefined;
  readonly asksShare: boolean;
  readonly placement: Placement | undefined;
}

/** The rank as it is to be judged. A file is an explicit binding too, and outweighs the launcher's. */
export function withOptions(
  rank: Rank,
  { keptBy, asksShare, placement }: RankOptions,
  topology: Topology,
): Rank {
  const plain = { ...rank, asksShare, keptBy: rank.keptBy ?? keptBy };
  if (!placement) return plain;
  const machine = describeMachine(topology, rank.allocation);
  const misfit = whyUnfit(placement, machine, rank);
  if (misfit) return { ...plain, misfit };
  const entry = placement.processes.find((process) => process.rank === rank.localRank)!;
  return {
    ...rank,
    boundBy: undefined,
    keptBy: [rank.keptBy, keptBy].find(
      (reason) => reason && reason !== KEPT_FOR_GPUS && reason !== KEPT_TO_OBSERVE,
    ),
    placedOn: fromMask(maskOf(entry, machine)),
  };
}

/** The most processes and threads that a file may name. */
export const MOST_PLACED = 1024;
