import type { JobProcess, JobThread } from '../host/host.js';
import type { CpuMask } from '../topology/cpu-set.js';
import { Place } from './place.js';

// Shares of an interval spent running or waiting for a CPU. The gap between them, and the patience,
// keep a thread in its place through a checkpoint or a barrier.
const BUSY_FROM = 0.5;
const IDLE_BELOW = 0.1;
const IDLE_INTERVALS = 5;

/** A thread's present stretch of being busy. */
export interface BusyPeriod {
  readonly thread: JobThread;
  /** An exec ends the period: the new program is measured afresh, with its own mask. */
  readonly process: JobProcess;
  /** Since when it has waited to be admitted. */
  since: number;
  /** The thread's run time one interval before it became busy. */
  readonly runSecondsBefore: number;
  intervals: number;
  /** The shares of the last interval in which it wanted a CPU, and had one. */
  demand: number;
  run: number;
  /** Consecutive intervals in which it has hardly run. */
  idleIntervals: number;
  /** Its latest intensities, oldest first. Replaced, never changed. */
  history: readonly number[];
  readings: number;
  /** What the latest of them stands for, if it comes from register samples. */
  farShare: number | undefined;
  /** Whether the policy has been shown it. */
  admitted: boolean;
  /** The CPU that it last ran on, or one that stands for the domain that its mask lies in. */
  cpu: number | undefined;
  /** The mask that it would have without dino. */
  ownMask: CpuMask | undefined;
  place: Place;
}

interface Sighting {
  demandSeconds: number;
  runSeconds: number;
  at: number;
}

export interface ThreadChanges {
  readonly born: JobThread[];
  readonly died: JobThread[];
}

/** Which of the job's threads are busy. */
export class BusyThreads {
  readonly busy = new Map<JobThread, BusyPeriod>();
  /** The CPUs that all threads together, busy or not, used in the last interval. */
  cpusUsed = 0;
  private readonly seen = new Map<JobThread, Sighting>();

  update(threads: readonly JobThread[], now: number): ThreadChanges {
    const changes: ThreadChanges = { born: [], died: [] };
    this.cpusUsed = 0;
    for (const thread of threads) {
      const last = this.seen.get(thread);
      if (!last) {
        this.seen.set(thread, {
          demandSeconds: thread.demandSeconds,
          runSeconds: thread.runSeconds,
          at: now,
        });
        changes.born.push(thread);
        continue;
      }
      const demand = (thread.demandSeconds - last.demandSeconds) / (now - last.at);
      const run = (thread.runSeconds - last.runSeconds) / (now - last.at);
      this.cpusUsed += run;
      this.follow(thread, last, demand, run, now);
      last.demandSeconds = thread.demandSeconds;
      last.runSeconds = thread.runSeconds;
      last.at = now;
    }

    if (this.seen.size > threads.length) {
      const alive = new Set(threads);
      for (const thread of this.seen.keys()) {
        if (alive.has(thread)) continue;
        this.seen.delete(thread);
        changes.died.push(thread);
        this.busy.delete(thread);
      }
    }
    return changes;
  }

  private follow(thread: JobThread, last: Sighting, demand: number, run: number, now: number): void {
    const period = this.busy.get(thread);
    if (!period) {
      if (demand >= BUSY_FROM)
        this.busy.set(thread, {
          thread,
          process: thread.process,
          since: now,
          runSecondsBefore: last.runSeconds,
          intervals: 1,
          demand,
          run,
          idleIntervals: 0,
          history: [],
          readings: 0,
          farShare: undefined,
          admitted: false,
          cpu: undefined,
          ownMask: undefined,
          place: new Place(),
        });
      return;
    }
    if (period.process !== thread.process) return void this.busy.delete(thread);
    period.intervals++;
    period.demand = demand;
    period.run = run;
    period.idleIntervals = demand < IDLE_BELOW ? period.idleIntervals + 1 : 0;
    const isKnown = period.history.length > 0 || period.place.domain !== undefined;
    // One burst of work, as a launcher makes while it starts its ranks, earns no patience.
    const patience = isKnown && period.intervals - period.idleIntervals > 2 ? IDLE_INTERVALS : 1;
    if (period.idleIntervals >= patience) this.busy.delete(thread);
  }
}
