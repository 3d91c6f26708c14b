import type { MemoryScanner } from '../memory/scanner.js';
import type { Turns } from '../memory/turns.js';
import type { Snapshot } from '../policy/contract.js';
import type { BusyPeriod } from './busy-threads.js';

const BUSY_LOOKS = 3;
/** A footprint estimate already rests on two windows. */
const FIRST_READINGS = { counters: 3, footprint: 1 };
/** The most intervals that a thread with readings waits to learn about its own memory, and for other threads. */
const PATIENCE = { forOwnMemory: 10, forOthers: 1.5 };

interface Sensing {
  readonly now: number;
  readonly interval: number;
  readonly source: Snapshot['source'];
  /** Whether where the memory lies has a bearing on where threads may go. */
  readonly mindsMemory: boolean;
  readonly scanner: MemoryScanner;
  readonly turns: Turns | undefined;
}

/**
 * Admits each thread to the snapshot when its own facts are in. It waits a moment only for others whose samples are
 * being taken: a plan made without them could set pages moving that the next would have to move again.
 */
export function admit(
  periods: readonly BusyPeriod[],
  { now, interval, source, mindsMemory, scanner, turns }: Sensing,
): void {
  const newcomers = periods.filter(({ admitted }) => !admitted);
  const learning = newcomers
    .filter(({ thread }) => turns?.isLearning(thread))
    .sort((a, b) => b.since - a.since);
  const firstLearningSince = new Map(learning.map(({ process, since }) => [process, since]));
  const areOthersComing = learning.some(({ process }) => scanner.isSteady(process));
  for (const period of newcomers) {
    const { process, since, intervals, readings } = period;
    // Threads of a process that started together may be one group.
    const isLearning = (firstLearningSince.get(process) ?? Infinity) <= since + interval;
    const awaitsOwn = isLearning || scanner.expectsEstimate(process);
    const patience = awaitsOwn ? PATIENCE.forOwnMemory : areOthersComing ? PATIENCE.forOthers : 0;
    const isReady = intervals >= BUSY_LOOKS && readings >= FIRST_READINGS[source];
    period.admitted = isReady && (!mindsMemory || now - since >= patience * interval);
    period.isReadingDue = awaitsOwn || now - since < PATIENCE.forOwnMemory * interval;
  }
}
