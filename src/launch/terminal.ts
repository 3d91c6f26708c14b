// A shell makes its job the leader of a process group, so a job like `timeout` that asks for a group of its own
// stays in the foreground. Under dino it gets a new group, which the terminal takes for a background one.
import { childrenOf } from '../host/linux/children.js';
import { passTerminal, processGroupOf } from '../host/linux/process.js';
import { readStat } from '../host/linux/procfs.js';
import { sendSignal, SIGNALS } from '../host/linux/signals.js';

/** Whether the job has made a group that, in dino's place, would have been dino's group. */
export const hasSplitGroup = (job: number): boolean =>
  processGroupOf(job) === job && processGroupOf(0) === process.pid;

/** Gives such a job the terminal once it is stopped for want of it, and no sooner: a pager may be using it. */
export function lendTerminal(job: number): boolean {
  const isWaiting =
    hasSplitGroup(job) && [job, ...childrenOf(job)].some((pid) => readStat(pid)?.state === 'T');
  return isWaiting && passTerminal(process.pid, job) && sendSignal(-job, SIGNALS.SIGCONT);
}

export const reclaimTerminal = (job: number): void => void passTerminal(job, process.pid);
