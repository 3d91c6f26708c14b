import type { Rank } from './shares/rank.js';
import type { CpuMask } from './topology/cpu-set.js';
import type { Machine } from './topology/machine.js';
import type { Failure, JobProcess, JobThread, ProcessDetails } from './job.js';
import type { AddressSampler, MemoryHost, RegisterSampler, CodeSampler } from './memory.js';

/** A mask that dino has given a thread, and the one that the thread would have without dino. */
export interface SetMask {
  readonly thread: JobThread;
  readonly mask: CpuMask;
  readonly original: CpuMask;
}

export interface Counters {
  /** What is counted, for the user. */
  readonly description: string;
  /** Why they cannot be used, with the remedy. It may come to be set during a run. */
  readonly unusable: string | undefined;
  /** Misses per 1000 instructions since the last call. Undefined means no data, as on the first call. */
  read(thread: JobThread): number | undefined;
  release(thread: JobThread): void;
}

export interface Quota {
  readonly cpus: number;
  readonly throttledSeconds: number;
}

export interface RankSource {
  /** The rank that a process belongs to, as it is now. Undefined if there is none, or the process is dino's own. */
  inspect(process: JobProcess): { readonly rank: Rank; readonly command: readonly string[] } | undefined;
}

/** The one interface to a machine and the job on it. */
export interface Host {
  readonly counters: Counters;
  readonly memory: MemoryHost;
  /** A host has at most one of `sampler` and `registers`. `replaceSampler` changes them. */
  readonly sampler: AddressSampler | undefined;
  readonly registers?: RegisterSampler;
  /** For the account and the profile, whichever of the two gives the addresses. */
  readonly code?: CodeSampler;
  readonly whyNoSampler: string | undefined;
  /** Whether the kernel's own NUMA balancing is on. A process may be exempt from it. */
  readonly kernelBalances: boolean;
  /** Absent where ranks are not to be followed. */
  readonly ranks?: RankSource;
  /** How many threads and processes the limit on open files allows dino to manage. */
  readonly capacity: { readonly threads: number; readonly processes: number };
  /** Closes a sampler that has proved useless, and takes the next best source. */
  replaceSampler?(): void;
  /** In seconds, from any origin. */
  now(): number;
  /** Resolves early if `signal` aborts. */
  sleep(seconds: number, signal: AbortSignal): Promise<void>;
  /** The same object until the allocation changes. */
  machine(): Machine;
  /** Every live thread of the job, parents' before children's. */
  threads(): readonly JobThread[];
  /** The same object until it changes. */
  detailsOf?(process: JobProcess): ProcessDetails | undefined;
  /** Makes this supervisor the only one of a process, unless another has `taken` it. */
  lock(process: JobProcess): 'held' | 'taken' | 'gone';
  /** Where a process has a narrower allocation than the job, as one SLURM step among several has. */
  allowedCpus(process: JobProcess): CpuMask | undefined;
  /** By CPU, the seconds that anyone has kept it busy, from any origin. */
  busySeconds(): ReadonlyMap<number, number>;
  /** Since the last call, the fraction of the time that the CPUs had work in which a hypervisor did not run them. */
  stolenShare?(): number;
  /** The isolated CPUs, between which the kernel moves no thread by itself. */
  isolatedCpus?(): CpuMask;
  /** The CPU time of the job's processes and of the children that they have reaped, from any origin. */
  jobSeconds?(): number;
  /** The CPU quota of a process's cgroup, if it has one, and for how long that has held its threads back so far. */
  quotaOf?(process: JobProcess): Quota | undefined;
  /** The CPU time that dino itself has used. */
  ownSeconds(): number;
  lastCpu(thread: JobThread): number | undefined;
  affinity(thread: JobThread): CpuMask | undefined;
  setAffinity(thread: JobThread, mask: CpuMask): Failure | undefined;
  /** Keeps a copy from which the masks can be given back if the supervisor is killed. */
  saveMasks?(masks: readonly SetMask[]): void;
}
