// A mask for each rank, in each launcher's own terms: arguments that need no quotes, so that `$(...)` can give them.
import { countCpus, formatList, fromMask, liesWithin, toMask, type CpuMask } from '../topology/cpu-set.js';
import type { Machine } from '../topology/machine.js';
import type { Topology } from '../topology/topology.js';
import { UserError } from '../../util/errors.js';

export interface Exported {
  readonly args: readonly string[];
  /** What the launcher cannot express, or needs. */
  readonly limits: readonly string[];
}

export interface Ranks {
  readonly masks: readonly CpuMask[];
  readonly machine: Machine;
  readonly hosts: number;
  /** Keeps a file for the launcher, and returns its path. */
  readonly save: (text: string) => string;
}

export type Spelling = (ranks: Ranks) => Exported;

/**
 * hwloc numbers cores as it meets them in its tree, where each package, node and cache comes before those with higher
 * CPUs, and smaller sets lie inside larger ones.
 */
export function logicalCores({ cores, nodes, caches, packages = [] }: Topology): (readonly number[])[] {
  const sets = [...packages, ...nodes.map(({ cpus }) => cpus), ...caches.map(({ cpus }) => cpus)];
  const paths = cores.map((core) => {
    const around = sets.filter((set) => set.includes(core[0]!)).sort((a, b) => b.length - a.length);
    return { core, path: [...around.map((set) => set[0]!), core[0]!] };
  });
  const compare = (a: readonly number[], b: readonly number[]): number =>
    a.map((cpu, at) => cpu - (b[at] ?? cpu)).find(Boolean) ?? 0;
  return paths.sort((a, b) => compare(a.path, b.path)).map(({ core }) => core);
}

export const splitsCores = ({ masks, machine }: Pick<Ranks, 'masks' | 'machine'>): boolean =>
  machine.domains.some(({ cores }) =>
    cores.map(toMask).some((core) => masks.some((mask) => (core & mask) !== 0n && !liesWithin(core, mask))),
  );

/**
 * `+n0` is the first host of an allocation or hostfile, and without one an error. Ranks fill one host after another.
 * Slots are ranges, because Open MPI keeps a rank's list in a buffer of a few dozen characters.
 */
/** In characters. Open MPI 4 crashes on a longer one, and Open MPI 5 cuts one of over 64 short. */
export const LONGEST_SLOT_LIST = 48;

function rankfile({ masks, hosts, save }: Ranks, slotsOf: (mask: CpuMask) => number[]): string {
  if (masks.some((mask) => formatList(slotsOf(mask)).length > LONGEST_SLOT_LIST))
    throw new UserError(
      "A rank's CPUs make too long a list for Open MPI's rankfile. Use the placement file, with: mpirun dino run --placement FILE",
    );
  const lines = Array.from({ length: hosts }, (_, host) =>
    masks.map(
      (mask, rank) =>
        `rank ${host * masks.length + rank}=${hosts > 1 ? `+n${host}` : 'localhost'} slot=${formatList(slotsOf(mask))}\n`,
    ),
  );
  return save(lines.flat().join(''));
}

const hostsLimit = ({ hosts, masks }: Ranks): string =>
  `a rankfile names every rank, so this is for ${hosts * masks.length} ranks on ${hosts === 1 ? "mpirun's own host" : `the first ${hosts} hosts of an allocation or hostfile`}`;
const hex = (mask: CpuMask): string => `0x${mask.toString(16)}`;

export const SPELLINGS = {
  physicalRankfile: (ranks) => ({
    args: [
      ...(splitsCores(ranks) ? ['--use-hwthread-cpus'] : []),
      ...['--mca', 'rmaps_rank_file_physical', '1', '--rankfile', rankfile(ranks, fromMask)],
    ],
    limits: [hostsLimit(ranks)],
  }),
  logicalRankfile: (ranks) => {
    const { topology, mask: allowed } = ranks.machine;
    const cores = logicalCores(topology)
      .map((core) => toMask(core) & allowed)
      .filter(Boolean);
    const units = splitsCores(ranks) ? cores.flatMap(fromMask).map((cpu) => toMask([cpu])) : cores;
    const path = rankfile(ranks, (mask) => units.flatMap((unit, at) => (unit & mask ? at : [])));
    const isPart = countCpus(allowed) < topology.cpus.length;
    return {
      args: ['--map-by', `rankfile:file=${path}${splitsCores(ranks) ? ':hwtcpus' : ''}`],
      limits: [
        hostsLimit(ranks),
        ...(isPart
          ? ['Open MPI 5 counts the cores of its cpuset, so that must hold just the CPUs of this allocation']
          : []),
        ...(topology.packages
          ? []
          : [
              "the machine's sockets are not known, on which Open MPI 5's numbers depend: check with --report-bindings",
            ]),
      ],
    };
  },
  userList: ({ masks }) => ({
    args: ['-bind-to', `user:${masks.map((mask) => fromMask(mask).join('+')).join()}`],
    limits: [],
  }),
  pinDomains: ({ masks }) => ({
    args: ['-genv', `I_MPI_PIN_DOMAIN=[${masks.map(hex).join()}]`],
    limits: [],
  }),
  cpuMasks: ({ masks }) => ({
    args: [`--cpu-bind=mask_cpu:${masks.map(hex).join()}`],
    limits: ['srun obeys a list of masks only where the step has whole nodes: ask for --exclusive'],
  }),
} satisfies Record<string, Spelling>;
