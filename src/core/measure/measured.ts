import type { Snapshot } from '../../policy/contract.js';
import type { MemoryScanner } from '../memory/scanner.js';
import { BUSY_POLLS, FIRST_READINGS, MEASURING_PATIENCE } from '../tunables.js';
import type { BusyPeriod } from './busy-threads.js';

interface Sensing {
  readonly now: number;
  readonly interval: number;
  readonly source: Snapshot['source'];
  /** Whether where the memory lies has a bearing on where threads may go. */
  readonly mindsMemory: boolean;
  readonly scanner: MemoryScanner;
  /** Whether samples are about to tell what a thread uses, and whether that is its own. */
  readonly isLearning: (period: BusyPeriod) => boolean;
}

/**
 * Marks a thread as measured, which shows it to the policy, once it has a reading and its memory is known. It waits
 * briefly for other threads that are nearly measured, because a plan without them could move pages twice.
 */
export function markMeasured(
  periods: readonly BusyPeriod[],
  { now, interval, source, mindsMemory, scanner, isLearning }: Sensing,
): void {
  const newcomers = periods.filter(({ isMeasured }) => !isMeasured);
  const learning = newcomers.filter(isLearning).sort((a, b) => b.since - a.since);
  const firstLearningSince = new Map(learning.map(({ process, since }) => [process, since]));
  const areOthersComing =
    learning.some(({ process }) => scanner.isSteady(process)) ||
    newcomers.some(({ intervals }) => intervals < BUSY_POLLS);
  for (const period of newcomers) {
    const { process, since, intervals, readings } = period;
    // Threads of a process that started together may be one group.
    const awaitsSamples = (firstLearningSince.get(process) ?? Infinity) <= since + interval;
    const awaitsOwn = awaitsSamples || scanner.expectsEstimate(process);
    // Wait for a number of polls as well as a time, because a starved supervisor polls seldom.
    const isYoung = Math.min((now - since) / interval, intervals) < MEASURING_PATIENCE.intervalsForOwnMemory;
    const hasReadings = intervals >= BUSY_POLLS && readings >= FIRST_READINGS[source];
    const isReady = hasReadings && !(mindsMemory && awaitsOwn && isYoung);
    const awaitsOthers =
      mindsMemory && areOthersComing && period.pollsReady < MEASURING_PATIENCE.pollsForOthers;
    period.pollsReady += Number(isReady);
    period.isMeasured = isReady && !awaitsOthers;
    period.isReadingDue = awaitsOwn || isYoung;
  }
}
