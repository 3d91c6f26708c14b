import { processesUnder } from '../cgroup.js';
import { numberedEntries } from '../files.js';
import { ageInSeconds, ownerOf, readStat, readStrings, variableIn } from '../procfs.js';
import { isStepDaemon, stepOf } from '../slurm-step.js';
import { isHelper } from './launched.js';

export type Search =
  | { readonly cgroup: string }
  | {
      readonly slurmJob: string;
      /** All of them, if absent. */
      readonly step?: string;
      /** The step is not over while this lives. Where /proc hides others' processes, it is unseen until its exec. */
      readonly firstTask?: number;
      /** SLURM's name for this node. One kernel may be several. */
      readonly node?: string;
      /** The first component of a heterogeneous job, whose id all of its tasks have in their environment. */
      readonly leader?: string;
      /** A task that has set one of these may be about to get a supervisor of its own, which gets time to take it. */
      readonly yieldsTo?: readonly string[];
    };

// Long enough for a step's own supervisor to start on a busy node.
const YIELD_SECONDS = 15;

export const candidatesOf = (search: Search): number[] =>
  'cgroup' in search ? processesUnder(search.cgroup) : numberedEntries('/proc');

/** `starting` is for one of this user's tasks that is not ready to be taken, and a `daemon` may become that. */
export function judge(pid: number, search: Search): 'wanted' | 'stranger' | 'starting' | 'daemon' {
  const stat = readStat(pid);
  if (!stat || stat.name.startsWith('dino ') || stat.isKernelThread) return 'stranger';
  if (stat.parent === process.pid || isHelper(pid)) return 'stranger';
  const user = process.geteuid!();
  if (isStepDaemon(pid)) return user !== 0 && ownerOf(pid) === user ? 'starting' : 'daemon';
  if (stat.isExiting || (user !== 0 && ownerOf(pid) !== user)) return 'stranger';
  if ('cgroup' in search) return 'wanted';

  // An exec shows its new name a moment before its code and its environment.
  if (stat.image === undefined) return 'starting';
  const environment = readStrings(pid, 'environ');
  const { job, step } = stepOf(pid, environment) ?? {};
  const node = variableIn(environment, 'SLURMD_NODENAME') ?? search.node;
  const isOfJob =
    job === search.slurmJob ||
    (job !== undefined &&
      search.step === undefined &&
      variableIn(environment, 'SLURM_JOB_ID') === (search.leader ?? search.slurmJob));
  if (!isOfJob || step !== (search.step ?? step) || node !== (search.node ?? node)) return 'stranger';
  const mayGetAnother = search.yieldsTo?.some((name) => variableIn(environment, name));
  return mayGetAnother && ageInSeconds(stat) < YIELD_SECONDS ? 'starting' : 'wanted';
}
