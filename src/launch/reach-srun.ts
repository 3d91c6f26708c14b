// `dino run -- srun`: the tasks are children of slurmstepd, so a task prolog hands each to a supervisor on its host.
import { hostname } from 'node:os';
import { basename, dirname } from 'node:path';
import type { SiteRules } from '../config/site.js';
import { HOOKS, wrapsRanks } from '../session/hook-scripts.js';
import type { JobCommand } from './job-command.js';
import { isOnSharedFileSystem } from '../linux/files.js';
import type { JobOptions } from '../config/job-options.js';
import { toToken } from '../session/supervisor-config.js';

const ASK_MS = 15_000;

function ask(command: string, ...args: string[]): string | undefined {
  // Loaded here, because every job passes through this file and few need it.
  const { spawnSync } = process.getBuiltinModule('node:child_process');
  const env = { ...process.env, SLURM_TASK_PROLOG: undefined, SLURM_TASK_EPILOG: undefined };
  const { status, stdout } = spawnSync(command, args, {
    env,
    stdio: ['ignore', 'pipe', 'ignore'],
    encoding: 'utf8',
    timeout: ASK_MS,
    killSignal: 'SIGKILL',
  });
  return status === 0 ? stdout : undefined;
}

/** SLURM fails a task whose prolog is missing, so the prolog is named only where it is known to be. */
function isOnEveryNode(job: JobCommand): boolean {
  if (isOnSharedFileSystem(HOOKS.srunTaskProlog)) return true;
  if (!job.variable('SLURM_JOB_ID')) {
    const hosts = ask('sinfo', '--all', '--noheader', '--Node', '--format=%n')?.match(/\S+/g);
    return hosts?.every((host) => host.split('.')[0] === hostname().split('.')[0]) ?? false;
  }
  const nodes = job.variable('SLURM_JOB_NUM_NODES');
  if (nodes === undefined || job.variable('SLURM_HET_SIZE')) return false;
  if (nodes === '1' && job.variable('SLURMD_NODENAME')) return true;
  const oneOnEach = [
    `--nodes=${nodes}`,
    `--ntasks=${nodes}`,
    '--ntasks-per-node=1',
    '--cpus-per-task=1',
    '--overlap',
  ];
  return (
    ask(
      'srun',
      ...oneOnEach,
      '--mpi=none',
      '--job-name=dino-check',
      '/bin/sh',
      '-c',
      'test -x "$0"',
      HOOKS.srunTaskProlog,
    ) !== undefined
  );
}

/** For a job that is srun, or is inside an allocation and so may call it. Returns why that could not be arranged. */
export function reachThroughSrun(job: JobCommand, options: JobOptions, site: SiteRules): string | undefined {
  const isSrun = basename(job.words[0]!) === 'srun';
  const jobId = job.variable('SLURM_JOB_ID');
  if ((!isSrun && !jobId) || wrapsRanks(job.words.slice(1))) return undefined;
  if (!site.onEveryNode && !isOnEveryNode(job))
    return 'dino is on a local disk, and was not seen to be on every node';

  const given = isSrun ? job.replaceFlag(/^--task-prolog$/, HOOKS.srunTaskProlog) : undefined;
  const prolog = given ?? job.variable('SLURM_TASK_PROLOG');
  // These are named SLURM_* because srun passes those on even under --export=NONE.
  if (prolog !== undefined && prolog !== HOOKS.srunTaskProlog)
    job.setVariable('SLURM_DINO_TASK_PROLOG', prolog);
  job.setVariable('SLURM_TASK_PROLOG', HOOKS.srunTaskProlog);
  job.setVariable('SLURM_DINO', `${jobId ?? ''}:${toToken(options)}:${dirname(process.execPath)}`);
  return undefined;
}
