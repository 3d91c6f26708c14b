import type { Allocation } from '../../topology/topology.js';
import type { GroupAllocation } from './group-allocation.js';

export interface Root {
  readonly pid: number;
  /** Undefined for an orphan, which could be the child of any member. */
  readonly parentId: number | undefined;
  readonly group: GroupAllocation | undefined;
}

/** Which processes are a job's, and what it may use. Descendants of its roots belong to it too. */
export interface Scope {
  /** The process that reaps the roots, if it reaps nothing else. */
  readonly reaper?: number;
  /** Those that are not members yet, parents first. */
  findRoots(isMember: (pid: number) => boolean): Root[];
  allocation(): Allocation;
  /** Whether the mark on a process is this job's. */
  hasMarked(pid: number): boolean;
}
