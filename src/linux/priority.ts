// A process that runs beside a job that fills the CPUs makes the kernel move the job's threads to even the load out,
// unless it weighs much less than one of them.
import { writeFileSync } from 'node:fs';
import { codeOf, tolerate } from '../util/errors.js';
import { syscall } from './ffi.js';
import { numberedEntries } from './files.js';
import { readStat } from './procfs.js';

const PRIO_PROCESS = 0;
/** A fifth of a thread's weight. */
const THREAD_NICENESS = 7;
/** A thirtieth of a session's. Where the kernel shares the CPUs by session, all threads of a job weigh as much as one does. */
const SESSION_NICENESS = 15;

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

/** For a process with a session of its own. Returns false if the kernel, which allows ten changes a second, wants it tried again. */
export function setSessionLight(isLight: boolean): boolean {
  // In a cgroup with the CPU controller, as under SLURM, only threads have weights. Those that move pages keep theirs.
  if (isLight) lowerOwnPriority([process.pid]);
  try {
    writeFileSync('/proc/self/autogroup', String(isLight ? SESSION_NICENESS : 0), { flag: 'r+' });
  } catch (error) {
    if (codeOf(error) === 'EAGAIN') return false;
    if (codeOf(error) !== 'ENOENT') tolerate("change the supervisor's weight", error);
  }
  return true;
}
