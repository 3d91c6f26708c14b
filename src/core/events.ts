import type { ThreadClass } from '../policy/classes.js';
import type { ClassRules, Snapshot } from '../policy/contract.js';
import type { Rank } from '../host/shares/rank.js';
import type { Verdict } from '../host/shares/verdict.js';
import type { CpuMask } from '../host/topology/cpu-set.js';
import type { Machine } from '../host/topology/machine.js';
import type { Quota } from '../host/host.js';
import type { JobProcess, JobThread, ProcessDetails } from '../host/job.js';
import type { RegisterSample } from '../host/memory.js';

export interface Reading {
  readonly intensity: number;
  /** The class of this reading alone. A policy may keep the thread in another. */
  readonly class: ThreadClass;
  /** If it comes from register samples: the fraction of its time on accesses beyond its part of the cache. */
  readonly farShare?: number;
}

/** Why hot pages cannot follow a thread. */
export type MemoryObstacle =
  'memory-policy' | 'hugetlb' | 'shared-pages' | 'sparse' | 'stuck' | 'full' | 'threads-share';

/** Why a thread is left where it is. */
export type StayReason =
  | MemoryObstacle
  | 'slow'
  | 'pages-stay'
  | 'gpu'
  | 'binding'
  | 'own-mask'
  | 'starts-programs'
  | 'unmeasured'
  | 'crowded'
  | 'well-placed'
  | 'left-out'
  | 'alone';

/** The fraction of hot memory that lies where its threads run. */
export interface Locality {
  /** The locality of each process before dino acted on it. */
  readonly first: number;
  readonly latest: number;
}

export interface BusyThread {
  readonly thread: JobThread;
  readonly reading: Reading | undefined;
  /** Why there is no reading. */
  readonly unmeasured: string | undefined;
  /** Whether the policy has been shown it. */
  readonly isMeasured: boolean;
  /** The fraction of the interval that it spent waiting for a CPU. */
  readonly wait: number;
  /** The CPUs that it may run on. */
  readonly mask: CpuMask | undefined;
  /** Where samples tell: the fraction of its accesses to memory that are to its own node. */
  readonly local?: number;
  /** If samples show that it shares its data: the lowest id among the sharing threads. */
  readonly group?: number;
}

export interface MemoryFacts {
  readonly residentBytes: number;
  /** Undefined until it has been measured. */
  readonly hotBytes: number | undefined;
  /** Undefined until it has been measured, and on a machine with one node. */
  readonly hotBytesByNode: ReadonlyMap<number, number> | undefined;
}

/** In CPU seconds. `mpi`, `openmp`, `memory` and `undivided` are parts of `run`, and the rest of that is computing. */
export interface ProcessAccount {
  readonly process: JobProcess;
  readonly run: number;
  /** Time spent waiting for a CPU. */
  readonly wait: number;
  readonly mpi: number;
  readonly openmp: number;
  /** Waiting for memory, and the part of that on other nodes. */
  readonly memory: number;
  readonly remote: number;
  readonly undivided: number;
  /** The number of samples from which `mpi` and `openmp` come. */
  readonly samples: number;
}

/** Facts that are costly to read, so that a listener must ask for them. */
export interface Inspector {
  cpuOf(thread: JobThread): number | undefined;
  /** Where it is pinned, or else where it last ran. */
  domainOf(thread: JobThread): number | undefined;
  memoryOf(process: JobProcess): MemoryFacts | undefined;
  detailsOf(process: JobProcess): ProcessDetails | undefined;
  /** A thread's place in the order in which its process created them, or a process's among those of its name. */
  orderOf(member: JobThread | JobProcess): number | undefined;
  cost(): { readonly cpuSeconds: number; readonly lostSamples: number };
}

/** Everything that the supervisor sees and does. All output is made from these, and nothing else is. */
export type SupervisorEvent =
  | { readonly type: 'machine'; readonly machine: Machine }
  | {
      readonly type: 'source';
      readonly source: Snapshot['source'];
      /** What stands in for the footprint, on its scale. */
      readonly estimate?: 'registers';
      /** The events that are counted, or why there are no counters. */
      readonly detail: string;
      readonly classes: ClassRules;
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
      readonly locality: Locality | undefined;
      readonly inspector: Inspector;
    }
  | {
      readonly type: 'pin';
      readonly thread: JobThread;
      readonly from: number;
      readonly to: number;
      readonly cpus: readonly number[];
      /** Whether the pin has fewer CPUs than the thread's original affinity. */
      readonly isNarrower: boolean;
      readonly reading: Reading;
      readonly reason: string | undefined;
    }
  /** Where one thread was, every `periodSeconds` of its time outside the kernel, in so many `seconds` of run time. */
  | {
      readonly type: 'code';
      readonly process: JobProcess;
      readonly sites: readonly number[];
      readonly periodSeconds: number;
      readonly seconds: number;
    }
  /** Register samples on the clock. They stand for the thread's run time since its last burst. `far` are places among them. */
  | {
      readonly type: 'burst';
      readonly thread: JobThread;
      readonly samples: readonly RegisterSample[];
      readonly far: readonly number[];
      readonly seconds: number;
    }
  /** The CPU time of the allocation in the `seconds` since the last one. What is left over was idle. */
  | {
      readonly type: 'account';
      readonly seconds: number;
      readonly cpus: number;
      readonly processes: readonly ProcessAccount[];
      /** The CPU time of processes that began and ended between two polls. */
      readonly briefSeconds: number;
      readonly others: number;
      readonly quota: Quota | undefined;
    }
  /** `when` dino reached it: before its program started, or only after. */
  | {
      readonly type: 'rank';
      readonly pid: number;
      readonly rank: Rank;
      readonly verdict: Verdict;
      readonly when: 'before' | 'after';
    }
  | {
      readonly type: 'widen';
      readonly pid: number;
      readonly rank: Rank;
      readonly from: CpuMask;
      readonly to: CpuMask;
      /** Whether others needed the CPUs that it had borrowed. */
      readonly isGivenBack: boolean;
    }
  /** A thread of an unbound rank is now kept on the rank's node. */
  | { readonly type: 'home'; readonly thread: JobThread; readonly rank: Rank }
  /** Kept on its node until it has been measured. */
  | { readonly type: 'hold'; readonly thread: JobThread; readonly node: number; readonly isNarrower: boolean }
  /** Why a process is left where it is, from now on. Undefined once any of its threads has been moved. */
  | { readonly type: 'stay'; readonly process: JobProcess; readonly reason: StayReason | undefined }
  /** It has its original affinity again. */
  | { readonly type: 'release'; readonly thread: JobThread }
  /** The policy put it in this domain, and dino did not. */
  | {
      readonly type: 'decline';
      readonly thread: JobThread;
      readonly domain: number;
      readonly why: StayReason;
    }
  | {
      readonly type: 'pages';
      readonly process: JobProcess;
      readonly node: number;
      readonly bytes: number;
      readonly reason: 'remote samples' | 'hot mappings' | 'shared data';
    }
  /** A poll came so much later than it was due, so nothing is known of that time. */
  | { readonly type: 'gap'; readonly seconds: number }
  /** Why something was left as it is. Part of the summary, but a detail only under `--verbose`. */
  | { readonly type: 'note'; readonly text: string; readonly isDetail?: boolean }
  /** It is where the placement file says. */
  | { readonly type: 'placed'; readonly what: 'rank' | 'process' | 'thread' }
  /** All that the file names is placed, and there is no policy, so the supervisor ends. */
  | { readonly type: 'leave' }
  /** A setting cannot be honoured. Shown at once. */
  | { readonly type: 'warning'; readonly text: string }
  /** Part of the job is another supervisor's. */
  | { readonly type: 'delegated'; readonly text: string }
  /** Something has stopped working. Shown at once. */
  | { readonly type: 'fault'; readonly text: string };

export type EventOf<T extends SupervisorEvent['type']> = Extract<SupervisorEvent, { type: T }>;

export type Emit = (event: SupervisorEvent) => void;
