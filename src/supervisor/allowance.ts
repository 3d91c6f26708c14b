import type { Host } from '../host/host.js';

// Of one core, for up to so many threads, and in proportion beyond. With the launcher's checks that stays under 1%.
const SHARE = 0.008;
const THREADS_PER_SHARE = 512;
// Both in intervals. The savings let it follow a change of class at full pace.
const MOST_SAVED = 15;
const MOST_OWED = 30;

/** An account of dino's own CPU time, in the intervals that it takes to earn it. */
export class Allowance {
  private balance = 0;
  private last: { at: number; ownSeconds: number } | undefined;

  constructor(
    private readonly host: Pick<Host, 'now' | 'ownSeconds'>,
    private readonly interval: number,
  ) {}

  get owedIntervals(): number {
    return Math.max(0, -this.balance);
  }

  /** Charges the time that dino has used since the last call, for a job of so many threads. */
  settle(threads: number): void {
    const [last, now] = [this.last, { at: this.host.now(), ownSeconds: this.host.ownSeconds() }];
    this.last = now;
    if (!last) return;
    // Whoever asks for shorter intervals accepts their cost.
    const earnedPerInterval = SHARE * Math.max(1, this.interval) * Math.max(1, threads / THREADS_PER_SHARE);
    const change =
      (now.at - last.at) / this.interval - (now.ownSeconds - last.ownSeconds) / earnedPerInterval;
    this.balance = Math.min(Math.max(this.balance + change, -MOST_OWED), MOST_SAVED);
  }

  /** Forgets all that was used before the next `settle`. */
  forgive(): void {
    this.balance = Math.max(this.balance, 0);
    this.last = undefined;
  }
}
