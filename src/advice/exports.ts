// A placement in a launcher's own terms: words that need no quotes, so that `$(...)` can give them.
import { openMpVariables } from '../shares/openmp.js';
import { countCpus, fromMask, liesWithin, toMask, type CpuMask } from '../topology/cpu-set.js';
import type { Machine } from '../topology/machine.js';
import type { Topology } from '../topology/topology.js';
import { UserError } from '../util/errors.js';
import { isOpenMpTeam, maskOfMember, spansNodes, type Assignment } from './assign.js';
import type { RecordedJob } from './recorded-job.js';

export const TARGETS = ['openmpi', 'openmpi5', 'mpich', 'intel-mpi', 'srun', 'openmp'] as const;
export type Target = (typeof TARGETS)[number];

export interface Exported {
  readonly words: readonly string[];
  /** What the launcher cannot express, or needs. */
  readonly limits: readonly string[];
}

interface Ranks {
  readonly masks: readonly CpuMask[];
  readonly machine: Machine;
  readonly hosts: number;
  /** Keeps a file for the launcher, and returns its path. */
  readonly save: (text: string) => string;
}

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

const splitsCores = ({ masks, machine }: Ranks): boolean =>
  machine.domains.some(({ cores }) =>
    cores.map(toMask).some((core) => masks.some((mask) => (core & mask) !== 0n && !liesWithin(core, mask))),
  );

/** `+n0` is the first host of an allocation or hostfile, and without one an error. Ranks fill one host after another. */
function rankfile({ masks, hosts, save }: Ranks, slotsOf: (mask: CpuMask) => number[]): string {
  const lines = Array.from({ length: hosts }, (_, host) =>
    masks.map(
      (mask, rank) =>
        `rank ${host * masks.length + rank}=${hosts > 1 ? `+n${host}` : 'localhost'} slot=${slotsOf(mask).join()}\n`,
    ),
  );
  return save(lines.flat().join(''));
}

const hostsLimit = ({ hosts, masks }: Ranks): string =>
  `a rankfile names every rank, so this is for ${hosts * masks.length} ranks on ${hosts === 1 ? "mpirun's own host" : `the first ${hosts} hosts of an allocation or hostfile`}`;
const hex = (mask: CpuMask): string => `0x${mask.toString(16)}`;

const LAUNCHERS: Record<Exclude<Target, 'openmp'>, (ranks: Ranks) => Exported> = {
  openmpi: (ranks) => ({
    words: [
      ...(splitsCores(ranks) ? ['--use-hwthread-cpus'] : []),
      ...['--mca', 'rmaps_rank_file_physical', '1', '--rankfile', rankfile(ranks, fromMask)],
    ],
    limits: [hostsLimit(ranks)],
  }),
  openmpi5(ranks) {
    const { topology, mask: allowed } = ranks.machine;
    const cores = logicalCores(topology)
      .map((core) => toMask(core) & allowed)
      .filter(Boolean);
    const units = splitsCores(ranks) ? cores.flatMap(fromMask).map((cpu) => toMask([cpu])) : cores;
    const path = rankfile(ranks, (mask) => units.flatMap((unit, at) => (unit & mask ? at : [])));
    const isPart = countCpus(allowed) < topology.cpus.length;
    return {
      words: ['--map-by', `rankfile:file=${path}${splitsCores(ranks) ? ':hwtcpus' : ''}`],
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
  mpich: ({ masks }) => ({
    words: ['-bind-to', `user:${masks.map((mask) => fromMask(mask).join('+')).join()}`],
    limits: [],
  }),
  'intel-mpi': ({ masks }) => ({
    words: ['-genv', `I_MPI_PIN_DOMAIN=[${masks.map(hex).join()}]`],
    limits: [],
  }),
  srun: ({ masks }) => ({
    words: [`--cpu-bind=mask_cpu:${masks.map(hex).join()}`],
    limits: ['srun obeys a list of masks only where the step has whole nodes: ask for --exclusive'],
  }),
};

function forOpenMp({ ranks }: RecordedJob, { members, seats }: Assignment): Exported {
  if (members.length > 1)
    throw new UserError(
      `OMP_PLACES is one list for all processes, and this job has ${members.length}. Use ${ranks ? '--for with its launcher, or ' : ''}the file of plain "dino advise".`,
    );
  const { threads } = members[0]!;
  const variables = {
    OMP_NUM_THREADS: threads.length,
    ...openMpVariables(threads.map((one) => seats.get(one)!.mask)),
  };
  return {
    words: Object.entries(variables).map((pair) => pair.join('=')),
    limits: isOpenMpTeam(members[0]!)
      ? []
      : [
          'the recording shows no OpenMP library in the program, and other threads do not obey these variables',
        ],
  };
}

export function exportFor(
  target: Target,
  job: RecordedJob,
  assignment: Assignment,
  machine: Machine,
  save: Ranks['save'],
): Exported {
  const { members } = assignment;
  const isPart = countCpus(machine.mask) < machine.topology.cpus.length;
  const fixed = isPart
    ? ['these are the numbers of CPUs, so a later run needs the very same part of its host']
    : [];
  if (target === 'openmp') {
    const { words, limits } = forOpenMp(job, assignment);
    return { words, limits: [...limits, ...fixed] };
  }
  if (!job.ranks)
    throw new UserError(
      `The recorded job had no ranks for ${target} to bind. Use ${members.length === 1 ? '--for openmp, or ' : ''}the file of plain "dino advise".`,
    );
  const masks = members.map((member) => maskOfMember(member, assignment));
  const { words, limits } = LAUNCHERS[target]({ masks, machine, hosts: job.hosts, save });
  const spans = members.some((member) => spansNodes(member, assignment, machine));
  const ofThreads =
    'a launcher binds only whole ranks, so the threads of one that spans nodes are not placed: "dino run --placement" does that';
  return { words, limits: [...limits, ...(spans ? [ofThreads] : []), ...fixed] };
}
