export type FindingKind =
  | 'failed'
  | 'shared-core'
  | 'oversubscribed'
  | 'serial-init'
  | 'shared-data'
  | 'remote-memory'
  | 'locality-fell'
  | 'idle-domain'
  | 'lopsided'
  | 'unmeasured'
  | 'fault';

/** Two clauses with no full stop, so that the summary and the report can each frame them. */
export interface Problem {
  readonly what: string;
  readonly remedy?: string;
}

export interface Finding extends Problem {
  readonly kind: FindingKind;
}

/** Something is a finding if it held for most of the time. Less is the job's start, or dino at work. */
export const MOSTLY = 0.5;

export const tryDino = (policy: string, otherwise: string): string =>
  policy === 'none' || policy === 'di-plain' ? 'try --policy dino' : otherwise;

export const capital = (text: string): string => text.charAt(0).toUpperCase() + text.slice(1);

/** `what` may begin with a program's name, which keeps its case. */
export function toSentences({ what, remedy }: Problem): string {
  const first = /^(the|one|up|threads|domains?) /.test(what) ? capital(what) : what;
  return remedy ? `${first}. ${capital(remedy)}.` : first.replace(/\.?$/, '.');
}
