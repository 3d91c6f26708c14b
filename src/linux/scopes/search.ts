import { processesUnder } from '../cgroup.js';
import { numberedEntries } from '../files.js';
import { ownerOf, readStat, readStrings, variableIn } from '../procfs.js';
import { isStepDaemon, stepOf } from '../slurm-step.js';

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
      /** A task that has set one of these is about to get a supervisor of its own. */
      readonly exceptVariables?: readonly string[];
    };

const KERNEL_THREADS_PARENT = 2;

export const candidatesOf = (search: Search): number[] =>
  'cgroup' in search ? processesUnder(search.cgroup) : numberedEntries('/proc');

/** `starting` is for one of this user's tasks that is still a copy of slurmstepd, and `daemon` may become that. */
export function judge(pid: number, search: Search): 'wanted' | 'stranger' | 'starting' | 'daemon' {
  const stat = readStat(pid);
  if (!stat || stat.name.startsWith('dino ') || stat.parent === KERNEL_THREADS_PARENT) return 'stranger';
  const user = process.geteuid!();
  if (isStepDaemon(pid)) return user !== 0 && ownerOf(pid) === user ? 'starting' : 'daemon';
  if (stat.isExiting || (user !== 0 && ownerOf(pid) !== user)) return 'stranger';
  if ('cgroup' in search) return 'wanted';

  // An exec shows its new name a moment before its code and its environment.
  if (stat.image.startsWith('0,')) return 'starting';
  const environment = readStrings(pid, 'environ');
  const { job, step } = stepOf(pid, environment) ?? {};
  const node = variableIn(environment, 'SLURMD_NODENAME') ?? search.node;
  const isExcepted =
    node !== (search.node ?? node) || search.exceptVariables?.some((name) => variableIn(environment, name));
  return job === search.slurmJob && step === (search.step ?? step) && !isExcepted ? 'wanted' : 'stranger';
}
