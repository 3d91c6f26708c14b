// --no-kernel-balancing: the job inherits this process's memory policy.
import type { Settings } from '../config/options.js';
import { exemptFromBalancing } from '../linux/balancing.js';
import { explain } from '../linux/remedies.js';

export const asksExemption = ({ kernelBalancing, dryRun }: Settings): boolean => !kernelBalancing && !dryRun;

/** Returns what to tell the user. */
export function exemptJob(): string[] {
  const obstacle = exemptFromBalancing();
  return obstacle ? [`the job could not be exempted from the kernel's balancing: ${explain(obstacle)}`] : [];
}
