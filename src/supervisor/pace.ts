// How long the loop waits between turns. Every other wait may be a rest: the short ones between them keep the
// footprint's windows as they were. It rests from a job that is calm, and from a large one until its turns are paid for.
import type { Allowance } from './allowance.js';
import type { Emit, EventOf, Reading } from '../host/events.js';

// Until the first placement, a few intervals run at this fraction of their length.
const WARM_UP_PACE = 0.25;
const WARM_UP_INTERVALS = 60;
// A change is seen late by up to one rest, so a rest is only a small part of the calm that came before it.
const CALM_INTERVALS_PER_REST_INTERVAL = 10;
const LONGEST_REST = { calm: 7, owed: 15 };
// The turns for a smaller job cost too little to need an allowance.
const LARGE_JOB_THREADS = 100;
// Readings within this factor are the same, though a threshold lies between them. Among hundreds of threads one always does.
const NOISE_FACTOR = 1.5;

const differ = (a: Reading | undefined, b: Reading | undefined): boolean =>
  a && b
    ? a.class !== b.class &&
      Math.max(a.intensity, b.intensity) > NOISE_FACTOR * Math.min(a.intensity, b.intensity)
    : a !== b;

export interface Wait {
  readonly intervals: number;
  /** So many of them pay for the turns before, and are not cut short for a new thread. */
  readonly owed: number;
}

export class Pace {
  private warmUpIntervals = WARM_UP_INTERVALS;
  private calmIntervals = 0;
  private hasJustRested = false;
  /** As they were when the calm began. */
  private readings: readonly (Reading | undefined)[] = [];
  private threads = 0;

  constructor(private readonly allowance: Allowance) {}

  /** Whether the wait after this turn will be a rest, unless the turn finds a change. */
  get isRestDue(): boolean {
    return (
      this.warmUpIntervals <= 0 &&
      !this.hasJustRested &&
      Math.max(this.calmRest, this.allowance.owedIntervals) > 1
    );
  }

  readonly onEvent: Emit = (event) => {
    // Moving memory takes far more time than turns do, and is what dino is there for.
    if (event.type === 'pages') this.allowance.forgive();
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
  next(): Wait {
    const rests = this.isRestDue;
    const isWarmingUp = this.warmUpIntervals-- > 0;
    if (this.threads >= LARGE_JOB_THREADS && !isWarmingUp) this.allowance.settle(this.threads);
    else this.allowance.forgive();

    const owed = rests ? Math.min(Math.ceil(this.allowance.owedIntervals), LONGEST_REST.owed) : 0;
    const intervals = isWarmingUp ? WARM_UP_PACE : rests ? Math.max(1, owed, this.calmRest) : 1;
    this.hasJustRested = rests;
    this.calmIntervals += intervals;
    return { intervals, owed };
  }

  private get calmRest(): number {
    return Math.min(Math.floor(this.calmIntervals / CALM_INTERVALS_PER_REST_INTERVAL), LONGEST_REST.calm);
  }

  private hasChanged({ busy, threads }: EventOf<'interval'>): boolean {
    const hasChanged =
      threads !== this.threads ||
      busy.length !== this.readings.length ||
      busy.some(({ reading }, index) => differ(reading, this.readings[index]));
    if (hasChanged) [this.readings, this.threads] = [busy.map(({ reading }) => reading), threads];
    return hasChanged;
  }
}
