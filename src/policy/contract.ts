/** The default export of a policy's module. Version 1 only ever gains fields. */
export interface Plugin {
  readonly apiVersion: 1;
  readonly name: string;
  /** The options it takes, with their defaults. Any other is rejected at load. */
  readonly options?: PolicyOptions;
  create(options: PolicyOptions): Policy;
}

export type PolicyOptions = Readonly<Record<string, string | number | boolean>>;

/** Called once an interval. It does no I/O, and may keep state. */
export interface Policy {
  decide(snapshot: Snapshot): Plan;
}

export interface Snapshot {
  /** Since supervision began. */
  readonly seconds: number;
  readonly domains: readonly Domain[];
  /** The busy threads that have been measured and may be placed, by ascending id. */
  readonly threads: readonly Thread[];
  /** The unit of intensity: LLC misses per 1000 instructions, or an estimate on the scale of bytes referenced over the cache share. */
  readonly source: 'counters' | 'footprint';
  readonly classes: ClassRules;
  readonly pin: 'domain' | 'core';
}

/** Thresholds in the unit of the source. A class changes on `votes` of the last `window` readings. */
export interface ClassRules {
  readonly devil: number;
  readonly superDevil: number;
  readonly window: number;
  readonly votes: number;
}

/** The allowed CPUs that share a NUMA node and a last-level cache. */
export interface Domain {
  readonly id: number;
  /** The node that holds its memory. */
  readonly node: number;
  readonly cpus: readonly number[];
  readonly cores: number;
  /** Busy threads here that are not in the snapshot: the job's own, and the lasting load of other jobs. */
  readonly otherLoad: number;
}

export interface Thread {
  readonly id: number;
  readonly process: number;
  readonly name: string;
  readonly intensity: number;
  /** Up to `window` readings, ending in `intensity`. */
  readonly history: readonly number[];
  /** If `intensity` was estimated from it: the share of its time on accesses beyond its share of the cache. */
  readonly farShare?: number;
  /** Where the last plan put it if `placed`, else where it last ran. */
  readonly domain: number;
  readonly placed: boolean;
  /** The node that holds its hot memory, or null if it has too little to matter. */
  readonly home: number | null;
  readonly hotBytes: number;
  /** The domains that its binding and its memory leave open to it, or null for all. Any other placement is declined. */
  readonly allowedDomains: readonly number[] | null;
  /** More domains that are open to it, if all threads of its process go to the same node. */
  readonly togetherDomains?: readonly number[];
}

export interface Plan {
  /** A thread that is left out gets its own mask back. */
  readonly placements: readonly Placement[];
  /** Whether hot pages follow their threads. */
  readonly moveMemory?: boolean;
  /** Lets threads leave their memory behind, which can slow a job down. It is meant for baselines. */
  readonly ignoreMemory?: boolean;
}

export interface Placement {
  readonly thread: number;
  readonly domain: number;
  /** A few words for the user, shown if this moves the thread. */
  readonly reason?: string;
}
