import type { Emit, EventOf, Reading } from './events.js';

// Until the first placement, a few intervals run at this fraction of their length.
const WARM_UP_PACE = 0.25;
const WARM_UP_INTERVALS = 60;
// A smaller job costs too little to be worth resting from.
const LARGE_JOB_THREADS = 100;
// Long enough for a class to change, and for dino to give way to others' load.
const CALM_AFTER_INTERVALS = 12;
const REST_INTERVALS = 15;
// Readings within this factor are the same, though a threshold lies between them. Among hundreds of threads one always does.
const NOISE_FACTOR = 1.5;

const differ = (a: Reading | undefined, b: Reading | undefined): boolean =>
  !a ||
  !b ||
  (a.class !== b.class &&
    Math.max(a.intensity, b.intensity) > NOISE_FACTOR * Math.min(a.intensity, b.intensity));

/**
 * How long the loop waits between turns, in intervals. Once a large job is calm, every other wait is a long one: the
 * short ones keep the footprint's windows as they were. A move, a clear change of class or of others' load ends the calm.
 */
export class Pace {
  private warmUpIntervals = WARM_UP_INTERVALS;
  private calmIntervals = 0;
  /** As they were when the calm began. */
  private readings: readonly (Reading | undefined)[] = [];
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
      this.endCalm();
  };

  endCalm(): void {
    this.calmIntervals = 0;
  }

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
    const hasChanged =
      threads !== this.threads ||
      busy.length !== this.readings.length ||
      busy.some(({ reading }, index) => differ(reading, this.readings[index]));
    if (hasChanged) [this.readings, this.threads] = [busy.map(({ reading }) => reading), threads];
    return hasChanged;
  }
}
