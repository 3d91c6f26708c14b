/** A machine as plain data. Every list of CPUs is ascending and holds online CPUs only. */
export interface Topology {
  readonly cpus: readonly number[];
  /** Empty on a kernel without NUMA. */
  readonly nodes: readonly NumaNode[];
  /** The CPUs of each physical core. */
  readonly cores: readonly (readonly number[])[];
  /** The CPUs of each socket, where that is known. */
  readonly packages?: readonly (readonly number[])[];
  /** The last-level caches. */
  readonly caches: readonly Cache[];
}

export interface NumaNode {
  readonly id: number;
  readonly cpus: readonly number[];
  /** Null if unknown. */
  readonly memoryBytes: number | null;
  /** By node id. */
  readonly distances: Readonly<Record<number, number>>;
}

export interface Cache {
  readonly level: number;
  readonly cpus: readonly number[];
  /** Null if unknown. */
  readonly bytes: number | null;
  /** What each of its cores has of the level before, where that is known. */
  readonly innerBytes?: number;
}

/** What a job may use. A missing part allows everything. */
export interface Allocation {
  readonly cpus?: readonly number[];
  readonly memoryNodes?: readonly number[];
}
