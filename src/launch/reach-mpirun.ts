// `dino run -- mpirun -H a,b`: the command that mpirun runs on each other host first starts a supervisor there.
// If dino is missing on that host, its shell says so and goes on to start the ranks.
import { dirname } from 'node:path';
import { HOOKS, wrapsRanks } from './session/hook-scripts.js';
import type { JobOptions } from '../core/settings/job-options.js';
import { toToken } from './session/supervisor-config.js';
import { settingsIn, type LauncherOption } from '../host/shares/launcher-options.js';
import type { JobCommand } from './job-command.js';
import type { Mpirun } from './find-mpirun.js';

// Under these, mpirun starts its daemons through the batch system, with no shell.
const BATCH_VARIABLES = [
  'SLURM_JOB_ID',
  'SLURM_JOBID',
  'PBS_JOBID',
  'LSB_JOBID',
  'PE_HOSTFILE',
  'LOADL_STEP_ID',
  'COBALT_JOBID',
];
// What a remote shell of any kind takes as one word.
const PLAIN_PATH = /^[\w./@+-]+$/;

const optionLike = ({ options }: Mpirun, name: RegExp): LauncherOption | undefined =>
  options.find((option) => name.test(option.name));

function throughHydra(job: JobCommand, mpirun: Mpirun, join: string): void {
  const launcher =
    optionLike(mpirun, /^(launcher|bootstrap)$/)?.values[0] ??
    job.variablesLike(/^(I_MPI_)?HYDRA_(LAUNCHER|BOOTSTRAP)$/)[0];
  if (launcher !== undefined && launcher !== 'ssh') return;
  const given = optionLike(mpirun, /^(launcher|bootstrap)-exec$/);
  if (given) job.replaceValue(given, mpirun.at + 1, HOOKS.hydraAgent);
  const shell =
    given?.values[0] ?? job.variablesLike(/^(I_MPI_)?HYDRA_(LAUNCHER|BOOTSTRAP)_EXEC$/)[0] ?? 'ssh';
  if (shell !== HOOKS.hydraAgent) job.setVariable('__dino_remote_shell', shell);
  job.setVariable('__dino_remote_join', join);
  for (const name of given === undefined ? ['HYDRA_LAUNCHER_EXEC', 'I_MPI_HYDRA_BOOTSTRAP_EXEC'] : [])
    job.setVariable(name, HOOKS.hydraAgent);
}

export const namesHosts = (job: JobCommand, mpirun: Mpirun): boolean =>
  optionLike(mpirun, /^(H|hosts?|hostfile|default-hostfile|machinefile|machine|hostlist|f|rf|rankfile)$/) !==
    undefined || job.variablesLike(/^(I_MPI_)?HYDRA_HOST_FILE$/).length > 0;

export const isInBatchJob = (job: JobCommand): boolean => BATCH_VARIABLES.some((name) => job.variable(name));

/** Changes nothing unless the launcher names hosts. */
export function reachThroughMpirun(job: JobCommand, mpirun: Mpirun, options: JobOptions): void {
  if (!namesHosts(job, mpirun) || wrapsRanks(job.args) || isInBatchJob(job)) return;
  const paths = [HOOKS.remoteJoin, dirname(process.execPath)];
  if (!paths.every((path) => PLAIN_PATH.test(path))) return;

  // Any user can read a command line, so the job's own, which may have secrets, stays out of this one.
  const join = [...paths, toToken({ ...options, label: mpirun.traits.command })].join(' ');
  const { launchAgent } = mpirun.dialect;
  if (!launchAgent) return throughHydra(job, mpirun, join);
  const isCustom =
    settingsIn(mpirun).some(([name]) => /launch[-_]agent/.test(name)) || job.variable(launchAgent.variable);
  if (!isCustom) job.setVariable(launchAgent.variable, `${join} ; ${launchAgent.daemon}`);
}
