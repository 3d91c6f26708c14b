import type { ThreadClass } from '../policy/classes.js';
import type { Snapshot } from '../policy/contract.js';
import type { Machine } from '../topology/machine.js';
import type { JobProcess, JobThread } from './host.js';

export interface Reading {
  readonly intensity: number;
  /** Of this one reading. A policy may hold a thread in another. */
  readonly class: ThreadClass;
}

export interface BusyThread {
  readonly thread: JobThread;
  readonly reading: Reading | undefined;
  /** Why there is no reading. */
  readonly unmeasured: string | undefined;
}

/** Everything that the supervisor sees and does. All output is made from these. */
export type SupervisorEvent =
  | { readonly type: 'machine'; readonly machine: Machine }
  | {
      readonly type: 'source';
      readonly source: Snapshot['source'];
      /** The events that are counted, or why there are no counters. */
      readonly detail: string;
    }
  | {
      readonly type: 'sampler';
      readonly source: string | undefined;
      readonly whyNone: string | undefined;
      readonly kernelBalances: boolean;
    }
  | {
      readonly type: 'interval';
      readonly seconds: number;
      readonly threads: number;
      readonly processes: number;
      readonly busy: readonly BusyThread[];
    }
  | {
      readonly type: 'pin';
      readonly thread: JobThread;
      readonly from: number;
      readonly to: number;
      readonly cpus: readonly number[];
      readonly reading: Reading;
      readonly reason: string | undefined;
    }
  /** Kept on its node until it has been measured. */
  | { readonly type: 'hold'; readonly thread: JobThread }
  | { readonly type: 'pages'; readonly process: JobProcess; readonly node: number; readonly bytes: number }
  /** Why something was left as it is. Part of the summary. */
  | { readonly type: 'note'; readonly text: string }
  /** Something has stopped working. Shown at once. */
  | { readonly type: 'fault'; readonly text: string };

export type Emit = (event: SupervisorEvent) => void;
