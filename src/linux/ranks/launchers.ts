// What each launcher tells a rank about its place on the host.
import type { Launcher } from '../../shares/rank.js';

export type Variables = Readonly<Record<string, string | undefined>>;

export interface LauncherVariables {
  readonly launcher: Launcher;
  /** Those that hold the rank's number in the job, and on the host. */
  readonly number: string;
  readonly localRank: string;
  /** The number of ranks on the host. Not a whole number if this launcher did not start the process. */
  readonly localRanks: (variables: Variables) => number;
}

/** From SLURM's form for a count on each node, such as `4(x2),3`. */
export function countOnNode(counts: string, node: number): number {
  let nodes = 0;
  for (const [, count, times = 1] of counts.matchAll(/(\d+)(?:\(x(\d+)\))?/g))
    if (node < (nodes += Number(times))) return Number(count);
  return NaN;
}

/** Where one launcher starts another, the inner one comes first. */
export const LAUNCHERS: readonly LauncherVariables[] = [
  {
    launcher: 'torchrun',
    number: 'RANK',
    localRank: 'LOCAL_RANK',
    // Wrapper scripts export the others too.
    localRanks: (variables) => Number(variables.TORCHELASTIC_RUN_ID && variables.LOCAL_WORLD_SIZE),
  },
  {
    launcher: 'Open MPI',
    number: 'OMPI_COMM_WORLD_RANK',
    localRank: 'OMPI_COMM_WORLD_LOCAL_RANK',
    localRanks: (variables) => Number(variables.OMPI_COMM_WORLD_LOCAL_SIZE),
  },
  {
    launcher: 'Intel MPI',
    number: 'PMI_RANK',
    localRank: 'MPI_LOCALRANKID',
    localRanks: (variables) => Number(variables.I_MPI_HYDRA_UUID && variables.MPI_LOCALNRANKS),
  },
  {
    launcher: 'MPICH',
    number: 'PMI_RANK',
    localRank: 'MPI_LOCALRANKID',
    localRanks: (variables) => Number(variables.MPI_LOCALNRANKS),
  },
  {
    launcher: 'PALS',
    number: 'PALS_RANKID',
    localRank: 'PALS_LOCAL_RANKID',
    localRanks: (variables) => Number(variables.PALS_LOCAL_SIZE),
  },
  {
    launcher: 'Flux',
    number: 'FLUX_TASK_RANK',
    localRank: 'FLUX_TASK_LOCAL_ID',
    // Flux gives no count for the host, so this holds only where the tasks divide evenly.
    localRanks: (variables) => Number(variables.FLUX_JOB_SIZE) / Number(variables.FLUX_JOB_NNODES),
  },
  {
    launcher: 'srun',
    number: 'SLURM_PROCID',
    localRank: 'SLURM_LOCALID',
    localRanks: (variables) =>
      countOnNode(variables.SLURM_STEP_TASKS_PER_NODE ?? '', Number(variables.SLURM_NODEID)),
  },
];
