import type { ThreadClass } from '../policy/classes.js';
import type { Emit, EventOf } from './events.js';

// Until the first placement, a few intervals run at this fraction of their length.
const WARM_UP_PACE = 0.25;
const WARM_UP_INTERVALS = 60;
// A smaller job costs too little to be worth resting from.
const LARGE_JOB_THREADS = 100;
const CALM_AFTER_INTERVALS = 10;
const REST_INTERVALS = 7;

/**
 * How long the loop waits between turns, in intervals. Once a large job is calm, every other wait is a long one: the
 * short ones keep the footprint's windows as they were. Any move, or any reading of another class, ends the calm.
 */
export class Pace {
  private warmUpIntervals = WARM_UP_INTERVALS;
  private calmIntervals = 0;
  private classes: readonly (ThreadClass | undefined)[] = [];
  private threads = 0;

  /** Whether the wait after this turn will be a long one, unless the turn finds a change. */
  get isRestDue(): boolean {
    return this.calmIntervals >= CALM_AFTER_INTERVALS && this.calmIntervals % 2 === 0;
  }

  readonly hear: Emit = (event) => {
    if (
      event.type === 'interval'
        ? this.hasChanged(event)
        : ['pin', 'hold', 'pages', 'machine'].includes(event.type)
    )
      this.calmIntervals = 0;
  };

  endWarmUp(): void {
    this.warmUpIntervals = 0;
  }

  /** Once a turn, at its end. */
  next(): number {
    const intervals = this.warmUpIntervals-- > 0 ? WARM_UP_PACE : this.isRestDue ? REST_INTERVALS : 1;
    this.calmIntervals++;
    return intervals;
  }

  private hasChanged({ busy, threads }: EventOf<'interval'>): boolean {
    if (busy.length < LARGE_JOB_THREADS) return true;
    const [before, threadsBefore] = [this.classes, this.threads];
    [this.classes, this.threads] = [busy.map(({ reading }) => reading?.class), threads];
    return (
      threads !== threadsBefore ||
      busy.length !== before.length ||
      this.classes.some((name, index) => name === undefined || name !== before[index])
    );
  }
}
