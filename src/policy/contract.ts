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
  /** The nodes of the domains. */
  readonly nodes?: readonly MemoryNode[];
  /** Only address samples show it. */
  readonly sharedData?: readonly SharedData[];
  /** The rate at which pages move on this machine, as dino has measured it. */
  readonly moveBytesPerSecond?: number;
}

/** Amounts by the id of a node. */
export type ByNode = Readonly<Record<number, number>>;

export interface MemoryNode {
  readonly id: number;
  /** From the firmware, where 10 is local. Empty if it gives none. */
  readonly distances: ByNode;
  /** What it can still take. */
  readonly freeBytes: number;
}

/** The hot memory that several threads of one process all use. */
export interface SharedData {
  /** The lowest id among its users. */
  readonly id: number;
  readonly process: number;
  /** Each with the fraction of its accesses to memory that go to this data. */
  readonly users: readonly { readonly thread: number; readonly share: number }[];
  readonly bytes: number;
  /** The fraction of the accesses to it that each node serves. */
  readonly trafficByNode: ByNode;
  readonly isMovable: boolean;
}

export interface Device {
  readonly kind: 'gpu';
  /** Null if it is not known. */
  readonly node: number | null;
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
  /** The part of `otherLoad` that is the job's own threads that are about to be measured. */
  readonly unmeasuredLoad?: number;
  /** Its cores' part of the last-level cache. */
  readonly cacheBytes?: number;
}

export interface Thread {
  readonly id: number;
  readonly process: number;
  readonly name: string;
  readonly intensity: number;
  /** Up to `window` readings, ending in `intensity`. */
  readonly history: readonly number[];
  /** If `intensity` was estimated from it: the fraction of its time on accesses beyond its part of the cache. */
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
  /** The same for a thread whose process now runs on several nodes. */
  readonly gatherDomains?: readonly number[];
  /** The fraction of its accesses to memory that each node serves, if that is known. */
  readonly trafficByNode?: ByNode;
  /** The fraction of the hot memory that it may be using that lies on each node, if that is known. */
  readonly hotByNode?: ByNode;
  /** The part of those shares that will not follow it, if there is any. */
  readonly fixedByNode?: ByNode;
  /** What would move with it to a node that has none of its memory, if that is known. */
  readonly movableBytes?: number;
  /** Those that its process has open. */
  readonly devices?: readonly Device[];
}

export interface Plan {
  /** A thread that is left out gets its own mask back. */
  readonly placements: readonly Placement[];
  /** Whether hot pages follow their threads. */
  readonly moveMemory?: boolean;
  /** Lets threads leave their memory behind, which can slow a job down. It is meant for baselines. */
  readonly ignoreMemory?: boolean;
  /** It needs `moveMemory`. Data that is left out stays where it is. */
  readonly sharedData?: readonly DataPlacement[];
}

export interface DataPlacement {
  /** Of an entry of the snapshot's `sharedData`. */
  readonly id: number;
  /** One node, or several to interleave it over. Each must be the node of one of its users. */
  readonly nodes: readonly number[];
  readonly reason?: string;
}

export interface Placement {
  readonly thread: number;
  readonly domain: number;
  /** A few words for the user, shown if this moves the thread. */
  readonly reason?: string;
}
