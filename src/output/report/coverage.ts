// How much of a job's busy time dino measured. Unmeasured time must not count as compute-bound.
import { formatPercent } from '../../util/units.js';

/** Of the busy time. Every thread runs for a moment before its first reading, but few may go without one altogether. */
const ENOUGH = { leastMeasured: 0.5, mostOfUnknownThreads: 0.1 };

export const describeCoverage = (share = 0): string => `${formatPercent(share)} of the threads' busy time`;

export class Coverage {
  private seconds = 0;
  private measuredSeconds = 0;
  /** The busy time of threads that have had no reading: in all, and of each that is still busy. */
  private unknownSeconds = 0;
  private unknown = new Map<number, number>();
  private busyThreads = 0;
  private gapSeconds = 0;

  /** Undefined if no thread was busy. */
  get measuredShare(): number | undefined {
    return this.seconds > 0 ? this.measuredSeconds / this.seconds : undefined;
  }

  /** Whether too little was measured to say that a job is well placed, or where its threads belong. */
  get isTooLittle(): boolean {
    return (
      this.measuredSeconds < ENOUGH.leastMeasured * this.seconds ||
      this.unknownSeconds > ENOUGH.mostOfUnknownThreads * this.seconds
    );
  }

  /** For a time in which dino could not poll. The threads are taken to have stayed busy. The next interval includes it. */
  addGap(seconds: number): void {
    this.seconds += seconds * this.busyThreads;
    this.gapSeconds += seconds;
  }

  /** A thread with a class has a reading. */
  addInterval(elapsed: number, threads: readonly { id: number; class: string | null | undefined }[]): void {
    const [seconds, before] = [Math.max(0, elapsed - this.gapSeconds), this.unknown];
    [this.gapSeconds, this.busyThreads, this.unknown] = [0, threads.length, new Map<number, number>()];
    this.seconds += seconds * threads.length;
    for (const { id, class: hasReading } of threads) {
      const earlier = before.get(id) ?? 0;
      if (hasReading) this.measuredSeconds += seconds;
      else this.unknown.set(id, earlier + seconds);
      this.unknownSeconds += hasReading ? -earlier : seconds;
    }
  }
}
