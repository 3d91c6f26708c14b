import { readMemberships } from '../linux/cgroup.js';
import { ancestry, readsTerminal } from '../linux/procfs.js';
import { identifyStep, isStepDaemon } from '../linux/slurm-step.js';

export const currentStep = (): ReturnType<typeof identifyStep> =>
  identifyStep(readMemberships(process.pid), (name) => process.env[name]);

/** The variable alone does not tell: every step inherits it from an interactive shell that started it. */
function isUnderStepsTerminal(): boolean {
  if (!process.env.SLURM_PTY_PORT) return false;
  for (const { id } of ancestry(process.pid)) {
    if (isStepDaemon(id)) break;
    if (readsTerminal(id)) return true;
  }
  return false;
}

/** As `12.0`, if this is one of several tasks that srun started. A user at a terminal is no rank. */
export function stepOfRank(): string | undefined {
  if (!(Number(process.env.SLURM_STEP_NUM_TASKS) > 1) || isUnderStepsTerminal()) return undefined;
  const { job, step } = currentStep();
  const id = `${job}.${step}`;
  return /^\d{1,10}\.\d{1,10}$/.test(id) ? id : undefined;
}
