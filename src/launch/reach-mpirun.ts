// `dino run -- mpirun -H a,b`: the command that mpirun runs on each other host first starts a supervisor there.
// If dino is missing on that host, its shell says so and goes on to start the ranks.
import { dirname } from 'node:path';
import { HOOKS, wrapsRanks } from '../session/hook-scripts.js';
import type { JobOptions } from '../config/job-options.js';
import { toToken } from '../session/supervisor-config.js';
import type { JobCommand } from './job-command.js';
import type { Mpirun } from './mpirun-words.js';

const NAMES_HOSTS =
  /^--?(H|hosts?|hostfile|default-hostfile|machinefile|machine|hostlist|f|rf|rankfile)(=|$)/;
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

function throughOpenMpi(job: JobCommand, variable: string, command: string): void {
  const isCustom = job.words.some((word) => /launch[-_]agent/.test(word)) || job.variable(variable);
  if (!isCustom) job.setVariable(variable, command);
}

function throughHydra(job: JobCommand, join: string): void {
  const flag = job.words.findIndex((word) => /^--?(launcher|bootstrap)$/.test(word));
  const launcher =
    flag > 0 ? job.words[flag + 1] : job.variablesLike(/^(I_MPI_)?HYDRA_(LAUNCHER|BOOTSTRAP)$/)[0];
  if (launcher !== undefined && launcher !== 'ssh') return;
  const given = job.replaceFlag(/^--?(launcher|bootstrap)-exec$/, HOOKS.hydraAgent);
  const shell = given ?? job.variablesLike(/^(I_MPI_)?HYDRA_(LAUNCHER|BOOTSTRAP)_EXEC$/)[0] ?? 'ssh';
  if (shell !== HOOKS.hydraAgent) job.setVariable('__dino_remote_shell', shell);
  job.setVariable('__dino_remote_join', join);
  for (const name of given === undefined ? ['HYDRA_LAUNCHER_EXEC', 'I_MPI_HYDRA_BOOTSTRAP_EXEC'] : [])
    job.setVariable(name, HOOKS.hydraAgent);
}

/** Changes nothing unless the launcher names hosts. */
export function reachThroughMpirun(job: JobCommand, { kind }: Mpirun, options: JobOptions): void {
  const namesHosts =
    job.words.some((word) => NAMES_HOSTS.test(word)) ||
    job.variablesLike(/^(I_MPI_)?HYDRA_HOST_FILE$/).length > 0;
  if (!namesHosts || wrapsRanks(job.words) || BATCH_VARIABLES.some((name) => job.variable(name))) return;
  const paths = [HOOKS.remoteJoin, dirname(process.execPath)];
  if (!paths.every((path) => PLAIN_PATH.test(path))) return;

  const join = [...paths, toToken(options)].join(' ');
  if (kind === 'open-mpi-4') throughOpenMpi(job, 'OMPI_MCA_orte_launch_agent', `${join} ; orted`);
  if (kind === 'open-mpi-5') throughOpenMpi(job, 'PRTE_MCA_prte_launch_agent', `${join} ; prted`);
  if (kind === 'hydra') throughHydra(job, join);
}
