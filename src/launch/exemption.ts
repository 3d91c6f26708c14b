import type { Settings } from '../config/options.js';
import { exemptFromBalancing } from '../linux/balancing.js';
import { explain } from '../linux/remedies.js';

/** For --no-kernel-balancing: the job inherits this process's memory policy. Returns what to tell the user. */
export function exemptJobIfAsked({
  kernelBalancing,
  dryRun,
}: Pick<Settings, 'kernelBalancing' | 'dryRun'>): string[] {
  const obstacle = kernelBalancing || dryRun ? undefined : exemptFromBalancing();
  return obstacle ? [`the job could not be exempted from the kernel's balancing: ${explain(obstacle)}`] : [];
}
