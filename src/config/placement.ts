import { KEPT_TO_OBSERVE } from '../shares/rank.js';
import { programMatcher } from '../util/program-matcher.js';
import type { JobOptions } from './job-options.js';
import type { Settings } from './options.js';

/** The option for which the ranks of a command get no share, if there is one. A dry run still works the shares out. */
export function keptByOptions(settings: Settings, command: readonly string[]): string | undefined {
  const { placement, policy, respectBindings, leaveAlone, dryRun } = settings;
  if (placement === 'launcher') return '--placement launcher';
  if (respectBindings) return '--respect-bindings';
  // A script's name comes after its interpreter's.
  const names = command.map((word) => word.slice(word.lastIndexOf('/') + 1));
  const isLeftAlone = programMatcher(leaveAlone);
  if (leaveAlone.length > 0 && names.some((name) => isLeftAlone({ name, program: name })))
    return '--leave-alone';
  return dryRun ? '--dry-run' : policy === 'none' ? KEPT_TO_OBSERVE : undefined;
}

/** Whether it is worth getting in before a rank's program. A dry run gets in, and changes nothing. */
export const isPlacing = (
  keptBy: string | undefined,
  { placement }: Pick<JobOptions, 'placement'>,
): boolean => !keptBy || keptBy === '--dry-run' || (keptBy === KEPT_TO_OBSERVE && placement !== undefined);
