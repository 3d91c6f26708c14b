import type { Snapshot } from '../policy/contract.js';
import type { BusyPeriod } from './busy-threads.js';

const BUSY_INTERVALS = 3;
// A footprint estimate already rests on two windows.
const FIRST_READINGS = { counters: 3, footprint: 1 };
export const PATIENCE_INTERVALS = 10;

/**
 * Admits measured threads to the snapshot. Threads that became busy together are admitted together: a layout
 * made for half of a job would have to be undone, memory and all.
 */
export function admit(
  periods: readonly BusyPeriod[],
  source: Snapshot['source'],
  now: number,
  interval: number,
  awaitsMemory: (period: BusyPeriod) => boolean,
): void {
  const newcomers = periods.filter((period) => !period.admitted);
  const isReady = (period: BusyPeriod): boolean =>
    period.intervals >= BUSY_INTERVALS && period.readings >= FIRST_READINGS[source];
  const isKnown = (period: BusyPeriod): boolean => isReady(period) && !awaitsMemory(period);
  const isOverdue = (period: BusyPeriod): boolean => now - period.since > PATIENCE_INTERVALS * interval;

  const awaiting = newcomers.some((period) => !isKnown(period) && !isOverdue(period));
  const ready = newcomers.filter(isReady);
  if (!awaiting || ready.some(isOverdue)) for (const period of ready) period.admitted = true;
}
