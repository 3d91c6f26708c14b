import type { Host } from './host.js';
import type { Spell } from './roster.js';

/** The most busy threads that are managed. Beyond it, dino's own cost would no longer be negligible. */
export const MOST_THREADS = 4096;

export function limitFor(spells: readonly Spell[], { threads, processes }: Host['capacity']): number {
  const hasTooManyProcesses =
    spells.length > processes && new Set(spells.map(({ process }) => process)).size > processes;
  return Math.min(MOST_THREADS, threads, hasTooManyProcesses ? processes : Infinity);
}

/** By their use of CPUs. One that is managed gives way only to one twice as busy, or each would be measured anew for ever. */
export function busiest(spells: Spell[], limit: number, managed: ReadonlySet<Spell>): Spell[] {
  if (spells.length <= limit) return spells;
  const worth = (spell: Spell): number =>
    ((spell.thread.runSeconds - spell.runSecondsBefore) / spell.intervals) * (managed.has(spell) ? 2 : 1);
  return spells.toSorted((a, b) => worth(b) - worth(a)).slice(0, limit);
}
