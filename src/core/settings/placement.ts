import type { RankOptions } from '../../host/shares/placement.js';
import { KEPT_TO_OBSERVE } from '../../host/shares/rank.js';
import { programMatcher } from '../../util/program-matcher.js';
import type { JobOptions } from './job-options.js';
import type { Settings } from './options.js';

/** The option for which dino leaves the masks of a command's ranks alone, if there is one. */
export function keptByOptions(settings: Settings, command: readonly string[]): string | undefined {
  const { placement, policy, respectBindings, leaveAlone, dryRun } = settings;
  if (placement === 'launcher') return '--placement launcher';
  if (respectBindings) return '--respect-bindings';
  // A script's name comes after its interpreter's.
  const names = command.map((word) => word.slice(word.lastIndexOf('/') + 1));
  const isLeftAlone = programMatcher(leaveAlone);
  if (leaveAlone.length > 0 && names.some((name) => isLeftAlone({ name, program: name })))
    return '--leave-alone';
  return dryRun ? '--dry-run' : policy === 'none' && placement !== 'shares' ? KEPT_TO_OBSERVE : undefined;
}

export const rankOptionsOf = (
  { settings, placement }: Pick<JobOptions, 'settings' | 'placement'>,
  command: readonly string[],
): RankOptions => ({
  keptBy: keptByOptions(settings, command),
  asksShare: settings.placement === 'shares',
  placement,
});

/** Whether a placement that the user has asked for may set masks. */
export const mayPlace = (keptBy: string | undefined): boolean => !keptBy || keptBy === KEPT_TO_OBSERVE;
