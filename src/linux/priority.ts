// A process that runs beside a job that fills the CPUs makes the kernel move the job's threads to even the load out,
// unless it weighs much less than one of them.
import { writeFileSync } from 'node:fs';
import { codeOf, tolerate } from '../util/errors.js';
import { isOutsideCpuCgroups } from './cgroup.js';
import { syscall } from './ffi.js';
import { numberedEntries, readText } from './files.js';
import { readStat } from './procfs.js';

const PRIO_PROCESS = 0;
/** A fifth of a thread's weight. */
const THREAD_NICENESS = 7;
/** The least weight. Where the kernel shares the CPUs by session, all threads of a job together weigh as much as one session. */
const SESSION_NICENESS = 19;

let lowered: number | undefined;

/** An ordinary user cannot undo it. */
export function lowerOwnPriority(threads: readonly number[] = numberedEntries('/proc/self/task')): void {
  try {
    lowered ??= Math.min(19, (readStat(process.pid)?.niceness ?? 0) + THREAD_NICENESS);
    for (const thread of threads) syscall('setpriority', PRIO_PROCESS, thread, lowered);
  } catch (error) {
    tolerate("lower dino's priority", error);
  }
}

let sessionsHaveWeights: boolean | undefined;

/** For a process with a session of its own. Returns false if the kernel, which allows ten changes a second, wants it tried again. */
export function setSessionLight(isLight: boolean): boolean {
  sessionsHaveWeights ??=
    readText('/proc/sys/kernel/sched_autogroup_enabled')?.trim() === '1' && isOutsideCpuCgroups();
  // In a cgroup with the CPU controller, as under SLURM, only threads have weights. Those that move pages keep theirs.
  if (!sessionsHaveWeights) {
    if (isLight) lowerOwnPriority([process.pid]);
    return true;
  }
  try {
    writeFileSync('/proc/self/autogroup', String(isLight ? SESSION_NICENESS : 0), { flag: 'r+' });
  } catch (error) {
    if (codeOf(error) === 'EAGAIN') return false;
    tolerate("change the supervisor's weight", error);
  }
  return true;
}
