// Whether every task of an srun could run dino's task prolog. SLURM fails those that cannot.
import { hostname } from 'node:os';
import { isOnSharedFileSystem } from '../host/linux/files.js';
import { askOnce } from '../host/linux/ask-once.js';
import { HOOKS } from './session/hook-scripts.js';
import type { JobCommand } from './job-command.js';

const ASK_MS = 15_000;
// SLURM's own containers, pyxis and its variants, and Shifter. sbatch hands such flags on as variables.
const CONTAINER_FLAG = /^--(container|environment(=|$)|image(=|$))/;
const CONTAINER_VARIABLE = /^(_?SLURM_SPANK_.*(pyxis|shifter)|(SLURM|SRUN|PYXIS)_CONTAINER)/i;

function ask(job: JobCommand, command: string, ...args: string[]): string | undefined {
  // Loaded here, because every job passes through this file and few need it.
  const { spawnSync } = process.getBuiltinModule('node:child_process');
  const { status, stdout } = spawnSync(command, args, {
    env: { ...job.variables, SLURM_TASK_PROLOG: undefined, SLURM_TASK_EPILOG: undefined },
    stdio: ['ignore', 'pipe', 'ignore'],
    encoding: 'utf8',
    timeout: ASK_MS,
    killSignal: 'SIGKILL',
  });
  return status === 0 ? stdout : undefined;
}

function isFoundOn(job: JobCommand, nodes: string, ...flags: string[]): boolean {
  const oneOnEach = [`--nodes=${nodes}`, `--ntasks=${nodes}`, '--ntasks-per-node=1', '--cpus-per-task=1'];
  const aside = ['--overlap', '--mpi=none', '--job-name=dino-check'];
  const test = ['/bin/sh', '-c', 'test -x "$0"', HOOKS.srunTaskProlog];
  return ask(job, job.args[0]!, ...flags, ...oneOnEach, ...aside, ...test) !== undefined;
}

function isOnEveryNode(job: JobCommand): boolean {
  if (isOnSharedFileSystem(HOOKS.srunTaskProlog)) return true;
  if (!job.variable('SLURM_JOB_ID')) {
    const hosts = ask(job, 'sinfo', '--all', '--noheader', '--Node', '--format=%n')?.match(/\S+/g);
    return hosts?.every((host) => host.split('.')[0] === hostname().split('.')[0]) ?? false;
  }
  const components = Number(job.variable('SLURM_HET_SIZE') ?? 0);
  const nodes = job.variable('SLURM_JOB_NUM_NODES');
  if (!components && nodes === '1' && job.variable('SLURMD_NODENAME')) return true;

  const check = (): boolean =>
    components
      ? Array.from({ length: components }).every((_, group) => {
          const nodes = job.variable(`SLURM_JOB_NUM_NODES_HET_GROUP_${group}`);
          return nodes !== undefined && isFoundOn(job, nodes, `--het-group=${group}`);
        })
      : nodes !== undefined && isFoundOn(job, nodes);
  // A requeued job keeps its id, but may have other nodes.
  const question = [
    HOOKS.srunTaskProlog,
    ...job.variablesLike(/^SLURM_(CLUSTER_NAME|JOB_NODELIST.*)$/).sort(),
  ];
  return askOnce(`check-${Number(job.variable('SLURM_JOB_ID'))}`, question.join(), check, 2 * ASK_MS);
}

/** Completes "srun's tasks run unmanaged:", or is undefined. */
export function whyPrologIsUnsafe(
  job: JobCommand,
  flags: readonly string[],
  onEveryNode: boolean,
): string | undefined {
  if (flags.some((word) => CONTAINER_FLAG.test(word)) || job.variablesLike(CONTAINER_VARIABLE).length > 0)
    return 'they run in a container, which may not have dino';
  if (job.variable('LD_PRELOAD') && ask(job, '/bin/sh', '-c', ':') === undefined)
    return "dino's task prolog needs /bin/sh, which does not survive their LD_PRELOAD";
  if (!onEveryNode && !isOnEveryNode(job))
    return 'dino is on a local disk, and was not seen to be on every node';
  return undefined;
}
