import type { Failure, JobProcess, JobThread } from './job.js';

export interface Range {
  readonly start: number;
  readonly end: number;
}

/** Without overlaps, by address. */
export function unite(ranges: Iterable<Range>): Range[] {
  const united: { start: number; end: number }[] = [];
  for (const { start, end } of [...ranges].sort((a, b) => a.start - b.start)) {
    const last = united.at(-1);
    if (last && start <= last.end) last.end = Math.max(last.end, end);
    else united.push({ start, end });
  }
  return united;
}

/** Data of a process: one of the kernel's mappings, or several small neighbours. */
export interface Mapping extends Range {
  /** `hugetlb` has no referenced bits to read. */
  readonly kind: 'private' | 'shared' | 'hugetlb';
  /** How many of the kernel's it stands for, if more than one. */
  readonly pieces?: number;
  readonly residentBytes: number;
  readonly referencedBytes: number;
  /** The part of `residentBytes` that is in transparent huge pages. */
  readonly hugeBytes: number;
  /** The part that other processes map too, which only root may move. */
  readonly sharedBytes: number;
}

export interface Residence {
  /** Whether the user chose its nodes, with mbind or numactl. */
  readonly hasUserPolicy: boolean;
  readonly bytesByNode: ReadonlyMap<number, number>;
}

/** The slow calls are asynchronous, and give undefined or false for a process that is gone or closed to us. */
export interface MemoryHost {
  /** Why no page can be moved, with the remedy. */
  readonly blocked: string | undefined;
  readonly pageBytes: number;
  readonly hugePageBytes: number;
  residentBytes(process: JobProcess): number | undefined;
  /** What a device or io_uring holds in place. Nothing tells which pages those are. */
  pinnedBytes?(process: JobProcess): number;
  /** Whether its memory policy keeps the kernel's balancing away from it. */
  isExempt?(process: JobProcess): boolean;
  /** The node of each GPU that it has open, or undefined for one whose node is not known. */
  gpuNodes(process: JobProcess): readonly (number | undefined)[];
  clearReferenced(process: JobProcess): Promise<boolean>;
  /** Those with resident pages, by address. */
  mappings(process: JobProcess): Promise<Mapping[] | undefined>;
  /** By the start of the mapping, as `mappings` last gave them. */
  residences(process: JobProcess): Promise<Map<number, Residence> | undefined>;
  /** Each page's node, or a negative number if it has none. Linux 6.1 to 6.4 give none for a page that the balancing has marked. */
  locate(process: JobProcess, addresses: readonly number[]): Int32Array | Failure;
  /** Pages that will not move are no failure: `locate` tells what happened. */
  move(process: JobProcess, addresses: readonly number[], node: number): Promise<Failure | undefined>;
  /** How many huge pages the kernel has split so far, anyone's and for any reason. */
  hugePageSplits?(): number;
  /** What a node can take before it runs short. */
  spareBytes(node: number): number;
}

export interface AddressSample {
  readonly thread: JobThread;
  readonly address: number;
}

/** What an interrupt for a sample costs a thread, as measured in a virtual machine, and the most of its time that those may take. */
export const SAMPLE_SECONDS = 28e-6;
export const SAMPLING_SHARE = 0.0025;

export interface AddressSampler {
  readonly source: string;
  /** Whether the samples are a fair draw from the misses. Page faults come only when the kernel's scanner passes by. */
  readonly isPrecise: boolean;
  /** Samples that were dropped before they could be read. */
  readonly lost: number;
  /** Watched threads, or CPUs, for which there was no locked memory or descriptor left. */
  readonly unsampled: number;
  /** Replaces the threads that are sampled. They run on `cpus`. */
  watch(threads: readonly JobThread[], cpus: readonly number[]): void;
  /** Some of the accesses to memory since the last call, each thread's in order. */
  drain(): AddressSample[];
}

/** What a thread was doing at one moment. */
export interface RegisterSample {
  /** Where in its code it was. */
  readonly site: number;
  /** Undefined if it was only computing. */
  readonly address: number | undefined;
}

/** Enough to give a share within a few points. On the clock they take a tenth of a second of the thread's run time. */
export const SAMPLES_PER_BURST = 100;

/** A short burst of samples of one thread, which stops by itself. */
export interface Burst {
  count(): number;
  /** In order, without those whose code cannot be read or followed. */
  samples(): RegisterSample[];
  close(): void;
}

export type Trigger = 'clock' | 'misses';

/** Unlike an `AddressSampler`, it sees cache hits too, and costs too much to run all the time. */
export interface RegisterSampler {
  /** Does now what would otherwise hold up the first burst. */
  prepare?(): void;
  begin(thread: JobThread, trigger: Trigger): Burst | undefined;
}

/** What fits in one page. */
export const SAMPLES_PER_STREAM = 240;

/** Slow samples of where in its code one thread is. */
export interface CodeStream {
  /** The instructions since the last call. */
  read(): number[];
  close(): void;
}

/** A sample of a thread that waits for other ranks or threads. */
export interface Spin {
  readonly library: 'mpi' | 'openmp';
  /** Whether it gives its CPU up as it does, and so spends most of that time in the kernel. */
  readonly isYield: boolean;
}

export interface CodeSampler extends RegisterSampler {
  stream(thread: JobThread, periodSeconds: number): CodeStream | undefined;
  /** One for each of the sites at which a thread of this process spins. */
  spinsAt(process: JobProcess, sites: readonly number[]): Spin[];
}
