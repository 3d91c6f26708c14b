// --no-kernel-balancing: the job inherits this process's memory policy.
import type { Settings } from '../core/settings/options.js';
import { exemptFromBalancing } from '../host/linux/balancing.js';
import { explain } from '../host/linux/remedies.js';

export const asksExemption = ({ kernelBalancing, dryRun }: Settings): boolean => !kernelBalancing && !dryRun;

/** Returns what to tell the user. */
export function exemptJob(): string[] {
  const obstacle = exemptFromBalancing();
  return obstacle ? [`the job could not be exempted from the kernel's balancing: ${explain(obstacle)}`] : [];
}
