// A job as the simulator runs it: what each thread does, whatever the machine.
import type { MissCurve } from './model.js';

export interface Phase {
  readonly instructions: number;
  readonly curve: MissCurve;
  /** What it touches in a second. */
  readonly footprintBytes: number;
}

/** A part of a process's memory that a thread uses. */
export interface Use {
  readonly offsetBytes: number;
  readonly bytes: number;
  /** Of the thread's misses. */
  readonly share: number;
  /** The traced pages that missed, counted from the offset. Without them, misses are spread evenly. */
  readonly missed?: readonly number[];
}

export interface ThreadPlan {
  readonly phases: readonly Phase[];
  readonly uses: readonly Use[];
  readonly startsAt?: number;
  /** It waits while so many threads are running, as a job that starts one program after another does. */
  readonly mostRunning?: number;
  /** Where it starts. Without it, the thread gets a free CPU by chance. */
  readonly domain?: number;
}

export interface ProcessPlan {
  readonly name: string;
  readonly bytes: number;
  readonly threads: readonly ThreadPlan[];
  /** By node: the fraction of its memory that starts there. Without it, memory is where it is first used. */
  readonly memoryShares?: ReadonlyMap<number, number>;
}

export interface Workload {
  readonly name: string;
  readonly processes: readonly ProcessPlan[];
  /**
   * `mix`: each process is restarted until all have finished three times, and its second run counts.
   * `lockstep`: ranks that wait for the slowest. `once`: the time until the last has finished.
   */
  readonly kind: 'mix' | 'lockstep' | 'once';
  readonly hasCounters: boolean;
  readonly hasSamples: boolean;
  /** If the samples are of registers: how far their estimate is off for each program. */
  readonly registersError?: number;
}
