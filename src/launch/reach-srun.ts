// srun's tasks are children of slurmstepd, so a task prolog hands them to a supervisor on each host.
//
// SLURM fails a task whose prolog is missing, so only an srun that is known to be safe gets one, and nothing inherits
// it. Where the job may call srun later, a stand-in comes first on its PATH and decides for each call.
import { basename, dirname } from 'node:path';
import { HOOKS, UNMANAGED_VARIABLE, wrapsRanks } from './session/hook-scripts.js';
import type { JobOptions } from '../core/settings/job-options.js';
import { fromToken, toToken } from './session/supervisor-config.js';
import type { Inheritance } from './inheritance.js';
import { readOptions } from '../host/shares/launcher-options.js';
import { DIALECTS } from '../host/shares/launchers.js';
import { JobCommand } from './job-command.js';
import { whyPrologIsUnsafe } from './prolog-safety.js';
import { findProgram } from './start-job.js';

export interface SrunOptions extends JobOptions {
  /** The administrator's promise that dino is at this path on every host. */
  readonly onEveryNode: boolean;
}

// These are named SLURM_* because srun passes those on even under --export=NONE.
const OPTIONS_VARIABLE = 'SLURM_DINO';
const USERS_PROLOG_VARIABLE = 'SLURM_DINO_TASK_PROLOG';
const PROLOG_VARIABLE = 'SLURM_TASK_PROLOG';
const PROLOG_OPTION = /^task-p(r|ro|rol|rolo|rolog)?$/;
const STAND_IN_DIRECTORY = dirname(HOOKS.srunStandIn);

/** A heterogeneous job has one for each component. */
const jobIds = (job: JobCommand): string[] => [
  ...new Set(job.variablesLike(/^SLURM_JOB_ID(_HET_GROUP_\d+)?$/)),
];

const pathWithoutStandIn = (path: string): string =>
  path
    .split(':')
    .filter((directory) => directory !== STAND_IN_DIRECTORY)
    .join(':');

function passOptions(job: JobCommand, options: SrunOptions): void {
  job.setVariable(OPTIONS_VARIABLE, `${jobIds(job).join()}:${toToken(options)}:${dirname(process.execPath)}`);
}

/** Takes out what an outer `dino run` has put in, which may have been meant for another job. */
function forgetOuterRun(job: JobCommand): void {
  job.changeVariable('PATH', pathWithoutStandIn);
  if (basename(job.variable(PROLOG_VARIABLE) ?? '') === basename(HOOKS.srunTaskProlog))
    job.setVariable(PROLOG_VARIABLE, job.variable(USERS_PROLOG_VARIABLE));
  for (const name of [OPTIONS_VARIABLE, USERS_PROLOG_VARIABLE, UNMANAGED_VARIABLE])
    job.setVariable(name, undefined);
}

function nameProlog(job: JobCommand, options: SrunOptions): void {
  if (wrapsRanks(job.args.slice(1))) return;
  const read = readOptions(job.args.slice(1), DIALECTS.srun.syntax);
  const given = read.options.filter(({ name }) => PROLOG_OPTION.test(name));
  // Past an option that is not known, any word may be one.
  const flags = read.unknown ? job.args : read.options.map(({ flag }) => flag);
  const obstacle =
    given.length > 1
      ? 'they have several task prologs of their own'
      : whyPrologIsUnsafe(job, flags, options.onEveryNode);
  if (obstacle) return job.setVariable(UNMANAGED_VARIABLE, obstacle);
  if (given[0]) job.replaceValue(given[0], 1, HOOKS.srunTaskProlog);
  job.setVariable(USERS_PROLOG_VARIABLE, given[0]?.values[0] ?? job.variable(PROLOG_VARIABLE));
  job.setVariable(PROLOG_VARIABLE, HOOKS.srunTaskProlog);
  passOptions(job, options);
}

/** For a job that is srun, or is inside an allocation and so may call it. */
export function offerSrun(job: JobCommand, options: SrunOptions): void {
  forgetOuterRun(job);
  if (basename(job.args[0]!) === 'srun') return nameProlog(job, options);
  const mayCallSrun =
    jobIds(job).length > 0 && findProgram('srun', job.inheritance) && !wrapsRanks(job.args.slice(1));
  if (!mayCallSrun || STAND_IN_DIRECTORY.includes(':')) return;
  job.changeVariable('PATH', (path) => `${STAND_IN_DIRECTORY}:${path}`);
  passOptions(job, options);
}

/** What the stand-in is to become. In a job that was submitted from inside dino's, that is plain srun. */
export function standInForSrun(given: Inheritance): Inheritance {
  const plain = new JobCommand(given);
  const [ids, token] = plain.variable(OPTIONS_VARIABLE)?.split(':') ?? [];
  forgetOuterRun(plain);
  if (!token || !ids!.split(',').includes(plain.variable('SLURM_JOB_ID') ?? '')) return plain.inheritance;
  try {
    const job = new JobCommand(plain.inheritance);
    nameProlog(job, fromToken(token) as SrunOptions);
    return job.inheritance;
  } catch {
    // The job's supervisor sees an srun without the prolog, and says so.
    return plain.inheritance;
  }
}
