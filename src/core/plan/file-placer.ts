// Carries out what is left of a placement file once the job runs: its threads, and its processes that are no ranks.
// Like a share, a mask from the file is the thread's own from then on, and is not given back.
import { isDeepStrictEqual } from 'node:util';
import type { Emit } from '../events.js';
import type { Host } from '../../host/host.js';
import type { JobProcess, JobThread } from '../../host/job.js';
import { BINDING_VARIABLES } from '../../host/shares/openmp.js';
import {
  describeMisfit,
  maskOf,
  shapeOf,
  whyUnfit,
  type PlacedProcess,
  type Placement,
} from '../../host/shares/placement.js';
import type { Rank } from '../../host/shares/rank.js';
import { countCpus, type CpuMask } from '../../host/topology/cpu-set.js';
import { creationOrders } from '../measure/creation-order.js';

export interface Masks {
  /** The rank that a process belongs to. */
  rankOf(process: JobProcess): Rank | undefined;
  isLeftAlone(process: JobProcess): boolean;
  /**
   * Asks for the mask for those of the threads whose original is one of `from`. With `bringsMemory`, arrays follow to
   * another node. `onDone` is called for each thread that has got it.
   */
  replace(
    threads: readonly JobThread[],
    from: readonly CpuMask[],
    mask: CpuMask,
    bringsMemory: boolean,
    onDone: () => void,
  ): void;
}

export class FilePlacer {
  /** The entries that have yet to meet their process, or its threads. */
  private readonly waiting: Set<PlacedProcess>;
  private readonly progress = new WeakMap<JobProcess, 'process' | 'threads'>();
  private readonly seenRanks = new Set<number>();
  private ranksOnHost: number | undefined;
  private fits = true;

  constructor(
    private readonly placement: Placement,
    private readonly host: Host,
    private readonly emit: Emit,
    private readonly masks: Masks,
  ) {
    this.ranksOnHost = placement.ranks;
    this.waiting = new Set(placement.processes.filter(({ rank, threads }) => rank === undefined || threads));
    if (placement.ranks === undefined) this.refuse(whyUnfit(placement, host.machine()));
  }

  get isDone(): boolean {
    return this.waiting.size === 0 && this.seenRanks.size >= (this.ranksOnHost ?? 0);
  }

  /** For a rank that has its last mask, or will not get one from the file. */
  addRank({ localRank, localRanks, misfit, keptBy }: Rank): void {
    this.refuse(
      misfit ??
        (keptBy && keptBy !== '--dry-run' ? `the ranks keep their masks because of ${keptBy}` : undefined),
    );
    if (this.fits && !this.seenRanks.has(localRank)) this.emit({ type: 'placed', what: 'rank' });
    this.seenRanks.add(localRank);
    this.ranksOnHost = localRanks;
  }

  review(threads: readonly JobThread[], byProcess: ReadonlyMap<JobProcess, readonly JobThread[]>): void {
    const { processes } = this.placement;
    const isOpen = (process: JobProcess): boolean =>
      this.progress.get(process) !== 'threads' && processes.some(({ program }) => program === process.name);
    const open = this.fits ? [...byProcess].filter(([process]) => isOpen(process)) : [];
    if (open.length === 0) return;
    // The allocation may have changed, and a rank's may be narrower than the job's.
    if (!isDeepStrictEqual(shapeOf(this.host.machine()), this.placement.machine))
      return this.refuse(this.placement.ranks ? undefined : whyUnfit(this.placement, this.host.machine()));
    const orders = creationOrders(threads);
    for (const [process, own] of open) {
      const rank = this.masks.rankOf(process);
      const entry = processes.find(
        (one) =>
          one.program === process.name &&
          (rank
            ? one.rank === rank.localRank
            : one.rank === undefined && (one.process ?? 0) === orders.get(process)),
      );
      if (!entry || !this.fits) continue;
      // Its threads wait for the next review, by which the process has its mask.
      if (!this.progress.has(process)) {
        if (!this.placeProcess(entry, process, own, rank)) this.finish(entry, process);
      } else this.placeThreads(entry, process, new Map(own.map((thread) => [orders.get(thread)!, thread])));
    }
  }

  /** At the end of a job that did some work. */
  conclude(): void {
    const { processes, ranks } = this.placement;
    const hasMetNothing =
      ranks === undefined ? this.waiting.size === processes.length : this.seenRanks.size === 0;
    if (hasMetNothing)
      this.refuse(
        `the job had ${ranks === undefined ? `no ${processes[0]!.program} with the threads that it names` : 'no ranks'}`,
      );
  }

  /** Returns false if its masks are not the file's to set. */
  private placeProcess(
    entry: PlacedProcess,
    process: JobProcess,
    threads: readonly JobThread[],
    rank: Rank | undefined,
  ): boolean {
    const { host, masks, placement } = this;
    this.progress.set(process, 'process');
    if (rank?.keptBy || masks.isLeftAlone(process) || host.lock(process) !== 'held') return false;
    const [machine, { variables, threadCount = 1 }] = [host.machine(), host.detailsOf?.(process) ?? {}];
    const bindsThreads = BINDING_VARIABLES.some((name) => variables?.[name]);
    if (
      !rank &&
      Math.min(threadCount, countCpus(machine.mask) / placement.processes.length) >=
        countCpus(maskOf(entry, machine)) + 1
    ) {
      this.refuse(`${process.name} is to start ${threadCount} threads, and it gives it fewer CPUs`);
      return false;
    }
    const tell = (): void => this.emit({ type: 'placed', what: 'process' });
    // The OpenMP runtime binds these threads, by the user's variables or those that dino set for this entry.
    if (bindsThreads && !rank) tell();
    if (bindsThreads || rank) return !bindsThreads;
    // It has the job's whole mask, or has inherited another entry's. Any other is its own choice.
    const inherited = [machine.mask, ...placement.processes.map((other) => maskOf(other, machine))];
    let isTold = false;
    masks.replace(threads, inherited, maskOf(entry, machine), true, () => {
      if (!isTold) tell();
      isTold = true;
    });
    return true;
  }

  /** Bind the threads only once all exist, because a pool is sized from the affinity of the thread that starts it. */
  private placeThreads(
    entry: PlacedProcess,
    process: JobProcess,
    byOrder: ReadonlyMap<number, JobThread>,
  ): void {
    const { threads = [] } = entry;
    if (!threads.every(({ thread }) => byOrder.has(thread))) return;
    const machine = this.host.machine();
    const inherited = [machine.mask, ...this.placement.processes.map((other) => maskOf(other, machine))];
    for (const one of threads)
      this.masks.replace([byOrder.get(one.thread)!], inherited, maskOf(one, machine), false, () =>
        this.emit({ type: 'placed', what: 'thread' }),
      );
    this.finish(entry, process);
  }

  private finish(entry: PlacedProcess, process: JobProcess): void {
    this.progress.set(process, 'threads');
    this.waiting.delete(entry);
  }

  private refuse(why: string | undefined): void {
    if (!why || !this.fits) return;
    this.fits = false;
    this.waiting.clear();
    this.emit({ type: 'warning', text: describeMisfit(this.placement, why) });
  }
}
