import type { Allocation } from '../topology/topology.js';
import type { Launcher } from './launchers.js';

/** A placement file overrides these two reasons to keep a rank's mask. */
export const KEPT_FOR_GPUS = 'the GPUs, which the ranks may need to be near';
export const KEPT_TO_OBSERVE = '--policy none';

/** One rank of a parallel job, as its launcher left it. It is plain data, because ranks send it to their supervisor. */
export interface Rank {
  readonly launcher: Launcher;
  /** In the whole job. */
  readonly number: number;
  /** Its place among the ranks on this host, and how many those are. */
  readonly localRank: number;
  readonly localRanks: number;
  /** What those ranks may use together. */
  readonly allocation: Allocation;
  /** The CPUs that the launcher gave it. */
  readonly cpus: readonly number[];
  /** The thread count that it was given, and the variable that gave it. */
  readonly threads?: { readonly count: number; readonly variable: string };
  /** Whether its command may bind what it starts, as a shell script may. */
  readonly isScript: boolean;
  /** What chose those CPUs, unless that is known to be the launcher's default. It completes "because of". */
  readonly boundBy?: string;
  /** Any other reason to leave its mask alone. It completes "because of" too. */
  readonly keptBy?: string;
  /** Whether the user has asked for `--placement shares`. */
  readonly asksShare?: boolean;
  /** The CPUs that a placement file gives it, or else why the file does not fit. */
  readonly placedOn?: readonly number[];
  readonly misfit?: string;
}

/** A rank that `dino run` has announced before becoming its program. */
export interface StartedRank {
  readonly pid: number;
  readonly rank: Rank;
}
