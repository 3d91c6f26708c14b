import { readMemberships } from '../../host/linux/cgroup.js';
import { identifyStep, isUnderStepsTerminal } from '../../host/linux/slurm-step.js';

export const currentStep = (): ReturnType<typeof identifyStep> =>
  identifyStep(readMemberships(process.pid), (name) => process.env[name]);

/** As `12.0`, if this is one of several tasks that srun started. A user at a terminal is no rank. */
export function stepOfRank(): string | undefined {
  if (!(Number(process.env.SLURM_STEP_NUM_TASKS) > 1) || isUnderStepsTerminal(process.pid, process.env))
    return undefined;
  const { job, step } = currentStep();
  const id = `${job}.${step}`;
  return /^\d{1,10}\.\d{1,10}$/.test(id) ? id : undefined;
}
