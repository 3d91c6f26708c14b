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
 * Marks each thread as measured, so that the policy sees it, when its own facts are in. It waits a moment only for others whose facts are
 * nearly in: a plan made without them could set pages moving that the next would have to move again.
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
    // Learning takes polls as well as time, and a supervisor that gets little CPU time makes few.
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
