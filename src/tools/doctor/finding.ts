import type { Obstacle } from '../../host/linux/remedies.js';

export interface Finding {
  /** `limited` works, and could work better. */
  readonly status: 'ok' | 'limited' | 'unavailable';
  readonly detail: string;
  readonly remedy?: string;
  /** What each known loop read as. */
  readonly readings?: Readonly<Record<string, number>>;
  /** Of address samples: the source that a run would end up with, and how each one did. */
  readonly source?: string;
  readonly sources?: readonly Finding[];
}

export const ok = (detail: string): Finding => ({ status: 'ok', detail });

export const unavailable = ({ cause, remedy }: Obstacle): Finding => ({
  status: 'unavailable',
  detail: cause,
  remedy,
});

export const SELF = { id: process.pid, name: 'dino', program: 'node', parentId: undefined };
