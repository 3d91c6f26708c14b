// What each of SLURM's hooks asks a supervisor to do. Undefined is for a job that is not to be managed.
import { hostname } from 'node:os';
import { join, resolve } from 'node:path';
import { VARIABLES } from '../config/layer.js';
import { PLACEMENTS } from '../../core/settings/options.js';
import { loadPlacement } from '../config/placement-file.js';
import { messageOf } from '../../util/errors.js';
import { resolveKeepingSlash } from '../../util/paths.js';
import { closeToDebuggers } from '../../host/linux/process.js';
import { SummaryFile } from '../../output/report/summary-file.js';
import type { JobOptions } from '../../core/settings/job-options.js';
import { fromToken, type SupervisorConfig, type Job } from '../session/supervisor-config.js';
import { optionsFromComment, optionsFromVariables } from './opt-in.js';
import { idIn } from './owner.js';
import { currentStep } from './step.js';

function thisStep(): { id: string; job: Job } {
  // In a heterogeneous job, the variable has the first component's id and the cgroup has this one's.
  const { job: slurmJob = String(idIn('SLURM_JOB_ID')), step } = currentStep();
  return {
    id: `${slurmJob}.${step}`,
    job: {
      kind: 'found',
      search: { slurmJob, step, firstTask: idIn('SLURM_TASK_PID'), node: process.env.SLURMD_NODENAME },
      waits: false,
    },
  };
}

/** Nobody is watching a site's hook, so a mistake is reported where the summary would have been. */
async function withSummaryFile(
  id: string,
  directory: string,
  job: Job,
  read: () => Promise<JobOptions | undefined>,
): Promise<SupervisorConfig | undefined> {
  const file = join(directory, `dino-${id}.${hostname()}.txt`);
  try {
    const options = await read();
    if (!options) return undefined;
    const record = options.settings.record && resolveKeepingSlash(directory, options.settings.record);
    const named = options.settings.placement;
    const warnings: string[] = [];
    const placement = await loadPlacement(
      PLACEMENTS.includes(named) ? named : resolve(directory, named),
      (line) => warnings.push(line),
    );
    return {
      ...options,
      placement,
      warnings,
      settings: { ...options.settings, record },
      job,
      audience: { kind: 'file', path: file },
    };
  } catch (error) {
    new SummaryFile(file).say(...messageOf(error).split('\n'), 'the job ran unmanaged.');
    return undefined;
  }
}

/** The task prolog of `dino run -- srun`. */
export function configForSrunStep(): SupervisorConfig {
  return {
    ...fromToken(process.env.SLURM_DINO!.split(':')[1]!),
    job: thisStep().job,
    audience: { kind: 'task', pid: idIn('SLURM_TASK_PID') },
  };
}

/** The site's TaskProlog, as the job's owner. */
export function configForSiteStep(): Promise<SupervisorConfig | undefined> {
  const { id, job } = thisStep();
  return withSummaryFile(id, '.', job, () => optionsFromVariables(`SLURM step ${id}`));
}

/** The site's Prolog, once it has given up root. */
export async function configForSiteJob(): Promise<SupervisorConfig | undefined> {
  // It is outside the job's cgroup, and a debugger would make it a way out of that.
  closeToDebuggers();
  const {
    SLURM_JOB_COMMENT: comment = '',
    SLURM_JOB_PARTITION: partition,
    SLURM_JOB_WORK_DIR: directory = '/',
  } = process.env;
  // Root's home is not the owner's.
  delete process.env.HOME;
  const slurmJob = String(idIn('SLURM_JOB_ID'));
  const job = {
    kind: 'found',
    search: {
      slurmJob,
      leader: process.env.SLURM_HET_JOB_ID,
      node: process.env.SLURMD_NODENAME,
      yieldsTo: ['SLURM_DINO', ...VARIABLES],
    },
    waits: true,
  } as const;
  const config = await withSummaryFile(slurmJob, directory, job, () =>
    optionsFromComment(comment, partition, `SLURM job ${slurmJob}`),
  );
  return config && { ...config, isClosedToOwner: true };
}
