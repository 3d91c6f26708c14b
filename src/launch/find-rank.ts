// Whether this process is one rank of a parallel job, and which other processes on this host belong with it.
//
// Launchers nest, and variables are inherited. So the launcher is taken to be the nearest ancestor that was started
// without this process's rank variables: it must have set them.
import { ancestry, ownerOf, readAllowed, readStrings, variableIn } from '../host/linux/procfs.js';
import { groupCpusetOf, type Offer } from '../host/linux/scopes/group-allocation.js';
import { isStepDaemon, offerOfTask } from '../host/linux/slurm-step.js';
import { JOB_VARIABLES, RANK_VARIABLES } from '../host/shares/launchers.js';
import { stepOfRank } from './slurm/step.js';
import { shortHash } from '../util/hash.js';

export interface Rank {
  /** The same for all ranks of the job on this host. Undefined if a container hides what they have in common. */
  readonly group: string | undefined;
  readonly offer: Offer;
}

function rankOfSrun(): Rank | undefined {
  const step = stepOfRank();
  return step === undefined
    ? undefined
    : { group: `slurm-${step}`, offer: offerOfTask(process.pid, process.env.SLURM_CPUS_ON_NODE) };
}

/** Those of these variables that this process has, and a process with that environment did not. */
const addedTo = (environment: readonly string[], names: readonly string[]): string[] =>
  names.filter((name) => name in process.env && variableIn(environment, name) !== process.env[name]);

export function findRank(): Rank | undefined {
  if (!RANK_VARIABLES.some((name) => name in process.env)) return rankOfSrun();
  const launcher = [...ancestry(process.ppid)].find(
    ({ id }) =>
      isStepDaemon(id) ||
      addedTo(readStrings(id, 'environ'), [...RANK_VARIABLES, ...JOB_VARIABLES]).length > 0,
  );
  if (launcher && isStepDaemon(launcher.id)) return rankOfSrun();
  // Where /proc hides root's processes, slurmstepd is not seen.
  const step = launcher ? undefined : rankOfSrun();
  if (step) return step;

  const ids = addedTo(launcher ? readStrings(launcher.id, 'environ') : [], JOB_VARIABLES);
  const name =
    ids.map((id) => process.env[id]).join() || (launcher && `${launcher.id}-${launcher.startTime}`);
  // The job's own launcher has the allocation as its mask. A system's daemon, or init, may have the whole host.
  const isJobs = launcher && launcher.id !== 1 && ownerOf(launcher.id) === process.geteuid!();
  return {
    group: name && `ranks-${shortHash(`${name} ${groupCpusetOf(process.pid)}`)}`,
    offer: [process.pid, ...(isJobs ? [launcher.id] : [])].flatMap((pid) => readAllowed(pid, 'Cpus') ?? []),
  };
}
