// `srun dino run` and `mpirun dino run`: each rank hands itself to the host's one supervisor, and becomes the program.
import { messageOf } from '../util/errors.js';
import { endProcess } from '../linux/process.js';
import { ancestry, programOf, readAllowed } from '../linux/procfs.js';
import type { Offer } from '../linux/scopes/share.js';
import { offerOfTask } from '../linux/slurm-step.js';
import { stepOfRank } from '../slurm/step.js';
import { say } from '../util/stderr.js';
import type { JobOptions } from '../config/job-options.js';
import { MPI_LAUNCHERS, programMatcher } from '../supervisor/leave-alone.js';
import { exemptJobIfAsked } from './exemption.js';
import type { Inheritance } from './inheritance.js';
import { joinSupervisor } from './join.js';
import { becomeJob, exitCodeOf } from './start-job.js';

export interface Rank {
  /** The same for all ranks of the job on this host. */
  readonly group: string;
  readonly offer: Offer;
}

const RANK_VARIABLES = ['OMPI_COMM_WORLD_RANK', 'PMI_RANK', 'PMIX_RANK'];

/** mpirun, or its daemon on this host. That has the job's allocation as its mask. */
function rankOfMpirun(): Rank | undefined {
  if (!RANK_VARIABLES.some((name) => name in process.env)) return undefined;
  const isLauncher = programMatcher(MPI_LAUNCHERS);
  for (const { id, name, startTime } of ancestry(process.ppid)) {
    if (!isLauncher({ name, program: programOf(id) ?? name })) continue;
    return {
      group: `mpi-${id}-${startTime}`,
      offer: [id, process.pid].flatMap((pid) => readAllowed(pid, 'Cpus') ?? []),
    };
  }
  return undefined;
}

function rankOfSrun(): Rank | undefined {
  const step = stepOfRank();
  return step === undefined
    ? undefined
    : { group: `slurm-${step}`, offer: offerOfTask(process.pid, process.env.SLURM_CPUS_ON_NODE) };
}

export const findRank = (): Rank | undefined => rankOfMpirun() ?? rankOfSrun();

export function runAsRank({ group, offer }: Rank, given: Inheritance, options: JobOptions): never {
  say(...exemptJobIfAsked(options.settings));
  try {
    joinSupervisor(group, options, offer);
  } catch (error) {
    say(`this rank runs unmanaged: ${messageOf(error)}`);
  }
  try {
    becomeJob(given);
  } catch (error) {
    say(messageOf(error));
    endProcess({ code: exitCodeOf(error) });
  }
}
