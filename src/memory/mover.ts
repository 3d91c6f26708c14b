// Closes the difference between where a process's hot regions are and where their users run.
//
// A sampled access to another node moves a window of pages round it to the thread that made it, as in section 4.2 of
// the paper. Where samples do not do the work, the hot regions of a process whose threads are all on one node move
// whole. Shared data goes where the policy has put it. One task at a time works on a process, and the supervisor's loop never waits for it.
import type { Settings } from '../config/options.js';
import type { Emit } from '../host/events.js';
import type { Host } from '../host/host.js';
import type { JobProcess, JobThread } from '../host/job.js';
import type { Machine } from '../topology/machine.js';
import { getOrAdd, groupBy, sum } from '../util/collections.js';
import { seededRandom } from '../util/random.js';
import { MIB } from '../util/units.js';
import { dueRegions, type Destination } from './due-regions.js';
import { moveRegion, type MoveTools } from './move-region.js';
import type { ProcessMemory } from './process-memory.js';
import { RateLimit } from './rate-limit.js';
import { NEGLIGIBLE_BYTES, type Region } from './region.js';
import { drainSamples, type Access } from './sample-feed.js';
import type { MemoryScanner } from './scanner.js';
import { Stripes, type PlacedData } from './stripes.js';
import { Windows } from './windows.js';

/** The paper's period of sampling, which holds while there are pages to move. */
const BUSY_DRAIN_SECONDS = 0.01;
/** Each waits for the kernel most of the time. */
const PROCESSES_AT_ONCE = 4;

/** After a thread's move, by when the kernel's balancing has passed over its memory. */
const WATCH_KERNEL_SECONDS = 60;

interface Work {
  readonly memory: ProcessMemory;
  readonly windows: Windows;
  readonly stripes: Stripes;
  destination: Destination | undefined;
  /** The remote ones of the latest samples. */
  accesses: readonly Access[];
  threads: number;
  isRunning: boolean;
  /** In a dry run, the node that it was last said to move to. */
  announced?: number;
}

export class PageMover {
  /** From a source that runs all the time. */
  addressesSeen = 0;
  private nodeOfThread: ReadonlyMap<JobThread, number | undefined> = new Map();
  private movableNodes: ReadonlySet<number> = new Set();
  private readonly works = new WeakMap<JobProcess, Work>();
  private followed: Work[] = [];
  private running = 0;
  private isDraining = false;
  private readonly served = new Set<JobThread>();
  private readonly tools: MoveTools;
  // The same on every run, so that a simulation repeats.
  private readonly random = seededRandom(1);

  constructor(
    private readonly host: Host,
    private readonly scanner: MemoryScanner,
    private readonly settings: Settings,
    private readonly emit: Emit,
    private readonly signal: AbortSignal,
  ) {
    this.tools = {
      host,
      emit,
      room: scanner.room,
      rate: new RateLimit(host, settings.migrationRate * MIB, signal),
    };
  }

  /**
   * Sets the node that each thread's pages are to follow it to, or undefined for one that is only to be sampled.
   * Moves that no longer fit stop after their present batch. Returns the threads whose node has changed.
   */
  follow(
    nodeOfThread: ReadonlyMap<JobThread, number | undefined>,
    machine: Machine,
    placedData?: ReadonlyMap<JobProcess, readonly PlacedData[]>,
  ): Set<JobThread> {
    const { host } = this;
    const before = this.followed;
    const changed = new Set<JobThread>();
    nodeOfThread.forEach(
      (node, thread) => node !== undefined && node !== this.nodeOfThread.get(thread) && changed.add(thread),
    );
    this.nodeOfThread = nodeOfThread;
    this.movableNodes = machine.movableNodes;
    this.followed = [];
    for (const [process, threads] of groupBy(nodeOfThread.keys(), ({ process }) => process)) {
      const work = this.workOn(process);
      const node = this.targetOf(threads[0]!);
      if (node === undefined || threads.some((thread) => this.targetOf(thread) !== node))
        work.destination = undefined;
      else if (work.destination?.node !== node) work.destination = { node, since: host.now() };
      work.threads = threads.length;
      // All memory of a process on one node follows it there.
      work.stripes.place(work.destination ? undefined : placedData?.get(process));
      if (host.sampler) work.memory.samples.retain((thread) => nodeOfThread.has(thread));
      this.followed.push(work);
      if (this.isLeftToKernel(work)) void this.scanner.rescan(process);
    }
    const kept = new Set(this.followed);
    for (const work of before.filter((work) => !kept.has(work))) {
      work.destination = undefined;
      work.stripes.place(undefined);
    }
    this.startTasks();

    if (!host.sampler) return changed;
    host.sampler.watch([...nodeOfThread.keys()], [...machine.domainOfCpu.keys()]);
    if (host.sampler.unsampled > 0)
      this.emit({ type: 'note', text: 'some threads had no address samples; raise ulimit -l and ulimit -n' });
    if (nodeOfThread.size > 0 && !this.isDraining) void this.keepDraining();
    return changed;
  }

  /** For a program that has just started, and was sent to another node before anything was known of its use of memory. */
  async bring(process: JobProcess, node: number, { movableNodes: sources }: Machine): Promise<void> {
    const memory = this.scanner.memoryOf(process);
    if (this.host.memory.blocked || !sources.has(node)) return;
    await this.scanner.refresh(process);
    const isStillWanted = (): boolean => !this.signal.aborted && memory.gpuNodes.length === 0;
    for (const region of memory.regions) {
      if (!region.mayMove || region.bytesAwayFrom(node) < NEGLIGIBLE_BYTES) continue;
      const move = { region, ranges: [region.mapping], node, sources, isStillWanted };
      await moveRegion(memory, { ...move, reason: 'hot mappings' }, this.tools);
    }
  }

  isWatching(thread: JobThread): boolean {
    return this.nodeOfThread.has(thread);
  }

  /** With amdkfd, moving a page of a process stops its GPU's queues. */
  private targetOf(thread: JobThread): number | undefined {
    const node = this.nodeOfThread.get(thread);
    const isOpen = node !== undefined && this.movableNodes.has(node);
    return isOpen && this.scanner.memoryOf(thread.process).gpuNodes.length === 0 ? node : undefined;
  }

  private workOn(process: JobProcess): Work {
    return getOrAdd(this.works, process, () => ({
      memory: this.scanner.memoryOf(process),
      windows: new Windows(this.scanner.memoryOf(process), this.settings, this.tools, {
        nodeOf: (thread) => this.nodeOfThread.get(thread),
        targetOf: (thread) => this.targetOf(thread),
        isMovable: (node) => this.movableNodes.has(node),
        isFresh: () => this.scanner.isFresh(process),
        isPlaced: (address) => this.workOn(process).stripes.holds(address),
        random: this.random,
      }),
      stripes: new Stripes(this.scanner.memoryOf(process), this.tools, this.settings.dryRun),
      destination: undefined,
      accesses: [],
      threads: 0,
      isRunning: false,
    }));
  }

  /** Starts to move pages to the threads that made these accesses. Returns whether there are any to move. */
  offer(accesses: readonly Access[]): boolean {
    let hasRemote = false;
    for (const [process, own] of groupBy(accesses, ({ thread }) => thread.process)) {
      const work = this.workOn(process);
      const { memory, windows, destination } = work;
      if (work.threads > 1 && !memory.isSampledInTurns) windows.claim(own);
      // Turns come too seldom to pick out the pages of a region that is all hot, which moves whole instead.
      const whole = memory.isSampledInTurns ? this.dueRegions(work) : [];
      const picked = own.filter(
        ({ address }) => whole.length === 0 || !whole.includes(memory.regionAt(address)!),
      );
      const remote = this.settings.dryRun ? [] : windows.worthPulling(picked, destination !== undefined);
      if (remote.length === 0) continue;
      // A thread's newer accesses replace its older ones.
      const callers = new Set(remote.map(({ thread }) => thread));
      work.accesses = [...work.accesses.filter(({ thread }) => !callers.has(thread)), ...remote];
      hasRemote = true;
    }
    if (hasRemote) this.startTasks();
    return hasRemote;
  }

  /** The threads that have got pages by their samples since the last call. New samples may find more. */
  takeServed(): JobThread[] {
    const threads = [...this.served];
    this.served.clear();
    return threads;
  }

  /** Slows to once an interval when there is nothing to move. */
  private async keepDraining(): Promise<void> {
    const { host, settings, signal } = this;
    this.isDraining = true;
    for (let pause = settings.interval; !signal.aborted && host.sampler; await host.sleep(pause, signal)) {
      const accesses = drainSamples(
        host,
        (process) => this.scanner.memoryOf(process),
        this.movableNodes,
        (process) => this.workOn(process).threads > 1,
      );
      this.addressesSeen += accesses.length;
      const hasRemote = this.offer(accesses);
      this.startTasks();
      pause =
        this.takeServed().length > 0 || hasRemote
          ? BUSY_DRAIN_SECONDS
          : Math.min(2 * pause, settings.interval);
    }
  }

  private startTasks(): void {
    for (const work of this.followed) {
      if (this.running >= PROCESSES_AT_ONCE) return;
      if (work.isRunning) continue;
      if (work.accesses.length === 0 && !work.stripes.isDue && this.dueRegions(work).length === 0) continue;
      work.isRunning = true;
      this.running++;
      void this.serve(work).then(() => {
        work.isRunning = false;
        this.running--;
        // The others come first.
        this.followed = this.followed.toSorted((a, b) => Number(a === work) - Number(b === work));
        this.startTasks();
      });
    }
  }

  /** The model learns of the kernel's moves only from a scan. */
  private isLeftToKernel({ memory, destination, isRunning }: Work): boolean {
    const { hot } = memory;
    if (!memory.isBalanced || memory.isSampledInTurns || isRunning || !destination || !hot) return false;
    return (
      this.host.now() - destination.since < WATCH_KERNEL_SECONDS &&
      hot.bytesToMove(destination.node) > hot.negligibleBytes
    );
  }

  private dueRegions({ memory, destination, announced }: Work): Region[] {
    const isOpen = destination && destination.node !== announced && memory.gpuNodes.length === 0;
    return isOpen ? dueRegions(memory, destination, this.host, this.settings) : [];
  }

  private async serve(work: Work): Promise<void> {
    const { memory, windows } = work;
    const { process } = memory;
    const sampled = work.accesses;
    work.accesses = [];
    if (sampled.length === 0 || !this.scanner.isFresh(process)) await this.scanner.refresh(process);
    await this.moveWhole(work);
    await work.stripes.move(this.movableNodes);
    const accesses = windows.worthPulling(sampled, work.destination !== undefined);
    for (const thread of await windows.pull(accesses)) this.served.add(thread);
    memory.relocateSamples(this.host.memory);
  }

  private async moveWhole(work: Work): Promise<void> {
    const { memory, destination } = work;
    const regions = this.dueRegions(work);
    if (!destination || regions.length === 0) return;
    const { node } = destination;
    const reason = 'hot mappings';
    if (this.settings.dryRun) {
      work.announced = node;
      const bytes = sum(regions, (region) => region.bytesAwayFrom(node));
      return this.emit({ type: 'pages', process: memory.process, node, bytes, reason });
    }
    const isStillWanted = (): boolean => work.destination === destination;
    for (const region of regions) {
      const move = { region, ranges: [region.mapping], node, sources: this.movableNodes, isStillWanted };
      await moveRegion(memory, { ...move, reason }, this.tools);
    }
  }
}
