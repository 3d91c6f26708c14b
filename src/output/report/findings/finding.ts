import type { JobModel } from '../job-model.js';

export type FindingKind =
  | 'failed'
  | 'quota'
  | 'shared-core'
  | 'oversubscribed'
  | 'binding'
  | 'imbalance'
  | 'serial-init'
  | 'shared-data'
  | 'remote-memory'
  | 'locality-fell'
  | 'idle-domain'
  | 'lopsided'
  | 'unmeasured'
  | 'fault';

/** What to change. All but `advice` can be applied to a command. */
export interface Remedy {
  /** A value of null unsets one. */
  readonly variables?: Readonly<Record<string, string | null>>;
  /** They replace any of the launcher's options that bind. */
  readonly launcherOptions?: readonly string[];
  /** Words of the program's own command line. */
  readonly replace?: { readonly from: readonly string[]; readonly to: readonly string[] };
  /** What only a person can do. */
  readonly advice?: string;
}

export interface Finding {
  readonly kind: FindingKind;
  /** A clause with no full stop, so that the summary and the report can each frame it. */
  readonly what: string;
  readonly remedy?: Remedy;
  /** Whether dino put it right while the job ran. */
  readonly isMended?: boolean;
}

/** Something is a finding if it held for most of the time. Less is the job's start, or dino at work. */
export const MOSTLY = 0.5;

export const tryDino = ({ policy, dryRun }: JobModel['settings'], otherwise: string): Remedy => ({
  advice: dryRun || policy === 'none' || policy === 'di-plain' ? 'try --policy dino' : otherwise,
});

export function describeRemedy({ variables = {}, launcherOptions, replace, advice }: Remedy): string {
  const entries = Object.entries(variables);
  const set = entries.flatMap(([name, value]) => (value === null ? [] : `${name}=${value}`));
  const unset = entries.flatMap(([name, value]) => (value === null ? name : []));
  const steps = [
    replace && `change the program's own option ${replace.from.join(' ')} to ${replace.to.join(' ')}`,
    set.length > 0 && `set ${set.join(' ')}`,
    unset.length > 0 && `unset ${unset.join(' ')}`,
    launcherOptions && `bind with ${launcherOptions.join(' ')}`,
    advice,
  ];
  return steps.filter(Boolean).join(', and ');
}

const capital = (text: string): string => text.charAt(0).toUpperCase() + text.slice(1);

/** `what` may begin with a program's name, which keeps its case. */
export function toSentences({ what, remedy }: Finding): string {
  const first = /^(the|one|up|a|only|threads|ranks?|domains?) /.test(what) ? capital(what) : what;
  return remedy ? `${first}. ${capital(describeRemedy(remedy))}.` : first.replace(/\.?$/, '.');
}
