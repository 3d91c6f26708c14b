// Closes the difference between where a process's hot pages are and where their users run.
//
// Three strategies yield address ranges, and one queue moves them: a window round a sampled remote access; the whole
// hot mappings of a process on one node, where samples do not do the work; and the interleaving of shared data. A
// process has one round of moves at a time, and the supervisor's loop never waits for it.
import type { Host } from '../../host/host.js';
import type { JobProcess, JobThread } from '../../host/job.js';
import type { Machine } from '../../host/topology/machine.js';
import { getOrAdd, groupBy, sum } from '../../util/collections.js';
import { seededRandom } from '../../util/random.js';
import { MIB } from '../../util/units.js';
import type { Emit } from '../events.js';
import type { Settings } from '../settings/options.js';
import { NEGLIGIBLE_BYTES, STAYS_HOT_SECONDS } from '../tunables.js';
import { dueRegions, type Destination } from './due-regions.js';
import { Interleaving, type PlacedData } from './interleaving.js';
import { MigrationRate } from './migration-rate.js';
import { MoveQueue, type Move } from './move-queue.js';
import type { ProcessMemory } from './process-memory.js';
import { type Region } from './region.js';
import type { Access } from './sample-feed.js';
import type { MemoryScanner } from './scanner.js';
import { Windows } from './windows.js';

/** After a thread's move, by when the kernel's balancing has passed over its memory. */
const WATCH_KERNEL_SECONDS = 60;
/** While a round of moves runs, so many of the latest remote accesses are kept for the next. */
const MOST_ACCESSES_PER_THREAD = 256;

/** The node that a thread's pages are to follow it to, or undefined if it is only to be sampled. */
export interface Target {
  readonly node: number | undefined;
  readonly intensity: number;
}

interface Work {
  readonly memory: ProcessMemory;
  readonly windows: Windows;
  readonly interleaving: Interleaving;
  /** When it last had fewer busy threads than before. */
  shrankAt: number;
  destination: Destination | undefined;
  /** The remote accesses among the latest samples. */
  accesses: readonly Access[];
  threads: readonly JobThread[];
  /** In a dry run, the node that it was last said to move to. */
  announced?: number;
}

export class PageMover {
  readonly rate: MigrationRate;
  targets: ReadonlyMap<JobThread, Target> = new Map();
  private movableNodes: ReadonlySet<number> = new Set();
  private readonly works = new WeakMap<JobProcess, Work>();
  private followed: Work[] = [];
  private readonly served = new Set<JobThread>();
  private readonly queue: MoveQueue;
  // Seeded, so that a simulation repeats.
  private readonly random = seededRandom(1);

  constructor(
    private readonly host: Host,
    private readonly scanner: MemoryScanner,
    private readonly settings: Settings,
    private readonly emit: Emit,
    signal: AbortSignal,
  ) {
    this.rate = new MigrationRate(host, settings.migrationRate * MIB, signal);
    this.queue = new MoveQueue(host, this.rate, scanner.room, emit);
    signal.addEventListener('abort', () => this.queue.close());
  }

  /** Moves that no longer fit stop after their present batch. Returns the threads whose node has changed. */
  follow(
    targets: ReadonlyMap<JobThread, Target>,
    machine: Machine,
    placedData?: ReadonlyMap<JobProcess, readonly PlacedData[]>,
  ): Set<JobThread> {
    const changed = new Set<JobThread>();
    targets.forEach(
      ({ node }, thread) => node !== undefined && node !== this.nodeOf(thread) && changed.add(thread),
    );
    this.targets = targets;
    this.movableNodes = machine.movableNodes;
    const byProcess = groupBy(targets.keys(), ({ process }) => process);
    for (const work of this.followed.filter(({ memory }) => !byProcess.has(memory.process)))
      [work.destination, work.interleaving.placed] = [undefined, []];
    this.followed = [...byProcess].map(([process, threads]) => {
      const work = this.workOn(process);
      const node = this.targetOf(threads[0]!);
      if (threads.length < work.threads.length) work.shrankAt = this.host.now();
      // The data of threads that have ended or paused still counts as hot, and must not follow those that remain.
      const isHotStale = !work.destination && this.host.now() - work.shrankAt < STAYS_HOT_SECONDS;
      if (node === undefined || isHotStale || threads.some((thread) => this.targetOf(thread) !== node))
        work.destination = undefined;
      else if (work.destination?.node !== node) work.destination = { node, since: this.host.now() };
      work.threads = threads;
      if (threads.some((thread) => changed.has(thread))) work.windows.onThreadMoved();
      // All memory of a process on one node follows it there.
      work.interleaving.placed = (!work.destination && placedData?.get(process)) || [];
      if (this.isLeftToKernel(work)) void this.scanner.rescan(process);
      void this.serve(work);
      return work;
    });
    return changed;
  }

  /** For a program that has just started, and was sent to another node before anything was known of its use of memory. */
  async bring(process: JobProcess, node: number, { movableNodes: sources }: Machine): Promise<void> {
    const memory = this.scanner.memoryOf(process);
    if (this.host.memory.blocked || !sources.has(node)) return;
    await this.scanner.refresh(process);
    const regions = memory.regions.filter((region) => region.bytesAwayFrom(node) >= NEGLIGIBLE_BYTES);
    const moves = wholeMoves(regions, node, sources, () => memory.gpuNodes.length === 0);
    await this.queue.run(memory, moves, 0);
  }

  /** Starts to move pages to the threads that made these accesses. Returns whether there are any to move. */
  offer(accesses: readonly Access[]): boolean {
    let hasRemote = false;
    for (const [process, own] of this.settings.dryRun
      ? []
      : groupBy(accesses, ({ thread }) => thread.process)) {
      const work = this.workOn(process);
      const { memory, windows, destination } = work;
      // Bursts come too seldom to pick out the pages of a region that is all hot, which moves whole instead.
      const whole = memory.isSampledInBursts ? this.dueRegions(work) : [];
      const picked = own.filter(
        ({ address }) => whole.length === 0 || !whole.includes(memory.regionAt(address)!),
      );
      const remote = windows.worthPulling(picked, destination !== undefined);
      if (remote.length === 0) continue;
      work.accesses = [...work.accesses, ...remote].slice(
        -MOST_ACCESSES_PER_THREAD * (work.threads.length || 1),
      );
      hasRemote = true;
      void this.serve(work);
    }
    return hasRemote;
  }

  /** The threads that have got pages by their samples since the last call. New samples may find more. */
  takeServed(): JobThread[] {
    const threads = [...this.served];
    this.served.clear();
    return threads;
  }

  threadsOf(process: JobProcess): number {
    return this.workOn(process).threads.length;
  }

  private nodeOf(thread: JobThread): number | undefined {
    return this.targets.get(thread)?.node;
  }

  /** With amdkfd, moving a page of a process stops its GPU's queues. */
  private targetOf(thread: JobThread): number | undefined {
    const node = this.nodeOf(thread);
    const isOpen = node !== undefined && this.movableNodes.has(node);
    return isOpen && this.scanner.memoryOf(thread.process).gpuNodes.length === 0 ? node : undefined;
  }

  private workOn(process: JobProcess): Work {
    const { host, settings, emit } = this;
    return getOrAdd(this.works, process, () => {
      const memory = this.scanner.memoryOf(process);
      const interleaving = new Interleaving(host, memory, emit, settings.dryRun);
      const windows = new Windows(host, memory, settings, emit, {
        nodeOf: (thread) => this.nodeOf(thread),
        targetOf: (thread) => this.targetOf(thread),
        isMovable: (node) => this.movableNodes.has(node),
        isFresh: () => this.scanner.isFresh(process),
        isPlaced: (address) => interleaving.holds(address),
        onServed: (thread) => this.served.add(thread),
        random: this.random,
      });
      return {
        memory,
        windows,
        interleaving,
        destination: undefined,
        accesses: [],
        threads: [],
        shrankAt: -Infinity,
      };
    });
  }

  /** The model learns of the kernel's moves only from a scan. */
  private isLeftToKernel({ memory, destination }: Work): boolean {
    const { hot, isBalanced, isSampledInBursts, movingUntil } = memory;
    if (!isBalanced || isSampledInBursts || movingUntil === Infinity || !destination || !hot) return false;
    return (
      this.host.now() - destination.since < WATCH_KERNEL_SECONDS &&
      hot.bytesToMove(destination.node) > hot.negligibleBytes
    );
  }

  private dueRegions({ memory, destination, announced }: Work): Region[] {
    const isOpen = destination && destination.node !== announced && memory.gpuNodes.length === 0;
    return isOpen ? dueRegions(memory, destination, this.host, this.settings) : [];
  }

  /** Runs rounds of moves for a process while it has any. */
  private async serve(work: Work): Promise<void> {
    const { memory, windows, interleaving } = work;
    const { process } = memory;
    if (memory.movingUntil === Infinity) return;
    while (work.accesses.length > 0 || interleaving.due.length > 0 || this.dueRegions(work).length > 0) {
      memory.movingUntil = Infinity;
      if (work.accesses.length === 0 || !this.scanner.isFresh(process)) await this.scanner.refresh(process);
      const accesses = windows.worthPulling(work.accesses, work.destination !== undefined);
      work.accesses = [];
      const moves = [
        ...this.dueMappings(work),
        ...interleaving.moves(this.movableNodes),
        ...windows.movesFor(accesses, work.threads.length),
      ];
      const intensity = sum(work.threads, (thread) => this.targets.get(thread)?.intensity ?? 0);
      await this.queue.run(memory, moves, intensity / (memory.hot?.bytes || Infinity));
      memory.relocateSamples(this.host.memory);
      memory.movingUntil = this.host.now();
    }
  }

  /** A dry run only reports them. */
  private dueMappings(work: Work): Move[] {
    const { memory, destination } = work;
    const regions = this.dueRegions(work);
    if (!destination || regions.length === 0) return [];
    const { node } = destination;
    if (!this.settings.dryRun)
      return wholeMoves(regions, node, this.movableNodes, () => work.destination === destination);
    work.announced = node;
    const bytes = sum(regions, (region) => region.bytesAwayFrom(node));
    this.emit({ type: 'pages', process: memory.process, node, bytes, reason: 'hot mappings' });
    return [];
  }
}

const wholeMoves = (
  regions: readonly Region[],
  node: number,
  sources: ReadonlySet<number>,
  isStillWanted: () => boolean,
): Move[] =>
  regions.map((region) => ({
    region,
    ranges: [region.mapping],
    node,
    sources,
    reason: 'hot mappings',
    isStillWanted,
  }));
