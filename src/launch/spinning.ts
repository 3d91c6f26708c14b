// Where each rank sizes its thread pool for the whole machine, most of the loss is threads that spin while they wait
// for others that have no CPU. Shorter spinning wins that back without taking a CPU or a thread from any program.
import type { JobCommand } from './job-command.js';

/** None of these slowed a job that had a CPU for each thread: see docs/evaluation.md. */
export const SHORT_SPINNING = { GOMP_SPINCOUNT: '1000' };

const WAIT_POLICY = /^(OMP_WAIT_POLICY|GOMP_SPINCOUNT|KMP_(BLOCKTIME|LIBRARY)|OPENBLAS_THREAD_TIMEOUT)$/;

/** Unless the user has set a wait policy, in the job's variables or as one of `otherNames`. */
export function shortenSpinning(job: JobCommand, otherNames: readonly string[] = []): void {
  const assigned = job.args.flatMap((word) => /^(\w+)=/.exec(word)?.[1] ?? []);
  if ([...Object.keys(job.variables), ...assigned, ...otherNames].some((name) => WAIT_POLICY.test(name)))
    return;
  for (const [name, value] of Object.entries(SHORT_SPINNING)) job.setVariable(name, value);
}
