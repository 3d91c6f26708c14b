import type { Snapshot } from '../policy/contract.js';
import type { Spell } from './roster.js';

const BUSY_INTERVALS = 3;
// A footprint estimate already rests on two windows.
const FIRST_READINGS = { counters: 3, footprint: 1 };
const PATIENCE_INTERVALS = 10;

/**
 * Admits measured threads to the snapshot. Threads that became busy together are admitted together: a layout
 * made for half of a job would have to be undone, memory and all.
 */
export function admit(
  spells: readonly Spell[],
  source: Snapshot['source'],
  now: number,
  interval: number,
): void {
  const newcomers = spells.filter((spell) => !spell.admitted);
  const isReady = (spell: Spell): boolean =>
    spell.intervals >= BUSY_INTERVALS && spell.readings >= FIRST_READINGS[source];
  const isOverdue = (spell: Spell): boolean => now - spell.since > PATIENCE_INTERVALS * interval;

  const awaiting = newcomers.some((spell) => !isReady(spell) && !isOverdue(spell));
  const ready = newcomers.filter(isReady);
  if (!awaiting || ready.some(isOverdue)) for (const spell of ready) spell.admitted = true;
}
