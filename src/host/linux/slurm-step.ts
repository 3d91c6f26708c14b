// What /proc and the cgroups say about a process of a SLURM job.
import { basename, join } from 'node:path';
import { cgroupsFrom, cpusetDirectoryOf, readCpuset, readMemberships } from './cgroup.js';
import { readText } from './files.js';
import { ancestry, readAllowed, readStat, readsTerminal, variableIn } from './procfs.js';
import type { Offer } from './scopes/group-allocation.js';
import { readOnlineCpus } from './sysfs.js';

/** A number, or a name such as `batch`. Undefined where SLURM does not track processes by cgroup. */
const stepInCgroup = (memberships: string): string | undefined =>
  /\/step_(\w+)(\/|$)/m.exec(memberships)?.[1];

export const isStepDaemon = (pid: number): boolean => readStat(pid)?.name.startsWith('slurmstepd') ?? false;

/** The variable alone does not tell: every step inherits it from an interactive shell that started it. */
export function isUnderStepsTerminal(pid: number, variables: Readonly<NodeJS.ProcessEnv>): boolean {
  if (!variables.SLURM_PTY_PORT) return false;
  for (const { id } of ancestry(pid)) {
    if (isStepDaemon(id)) break;
    if (readsTerminal(id)) return true;
  }
  return false;
}

// SLURM numbers its own steps, such as the shell of salloc, from here.
const FIRST_SPECIAL_STEP = 0xfffffff0;

/**
 * The cgroup comes first, because a batch script inherits the variables of a step that submitted it. But newer
 * versions keep the job's number out of the path, and some sites use no cgroups.
 */
export function identifyStep(
  memberships: string,
  variable: (name: string) => string | undefined,
): { job: string | undefined; step: string } {
  const step = Number(variable('SLURM_STEP_ID'));
  return {
    job: /\/job_(\d+)\/step_/.exec(memberships)?.[1] ?? variable('SLURM_JOB_ID'),
    step: stepInCgroup(memberships) ?? (step < FIRST_SPECIAL_STEP ? String(step) : 'batch'),
  };
}

/** Undefined for a process that is in no step, whatever variables it has inherited. */
export function stepOf(
  pid: number,
  environment: readonly string[],
): ReturnType<typeof identifyStep> | undefined {
  const memberships = readMemberships(pid);
  const isInStep = stepInCgroup(memberships) !== undefined || isStepDaemon(readStat(pid)?.parent ?? 0);
  return isInStep ? identifyStep(memberships, (name) => variableIn(environment, name)) : undefined;
}

/** Whether SLURM has given the step, or its job, a cpuset. */
export function isConfined(cpusetDirectory: string): boolean {
  const cgroups = cgroupsFrom(cpusetDirectory);
  const step = cgroups.findIndex((cgroup) => basename(cgroup).startsWith('step_'));
  return step >= 0 && cgroups.slice(0, step + 2).some((cgroup) => readText(join(cgroup, 'cpuset.cpus')));
}

/**
 * What a task shows of its step's allocation. `cpusOnNode` is SLURM's count of that. Where SLURM only binds tasks,
 * the rest of the host may be another job's, so the task vouches for no more than its own mask.
 */
export function offerOfTask(pid: number, cpusOnNode: string | undefined): Offer {
  const directory = cpusetDirectoryOf(pid);
  if (directory && isConfined(directory)) return 'cpuset';
  const cpus = (directory && readCpuset(directory)?.cpus) || readOnlineCpus();
  return Number(cpusOnNode) >= cpus.length ? 'cpuset' : (readAllowed(pid, 'Cpus') ?? []);
}
