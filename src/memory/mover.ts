// Closes the difference between where a process's hot regions are and where their users run.
//
// A sampled access to another node moves a window of pages round it to the thread that made it, as in section 4.2 of
// the paper. Where samples do not do the work, the hot regions of a process whose threads are all on one node move
// whole. One task at a time works on a process, and the supervisor's loop never waits for it.
import type { Settings } from '../config/options.js';
import type { Emit, EventOf } from '../host/events.js';
import type { Host, JobProcess, JobThread } from '../host/host.js';
import type { Range } from '../host/memory.js';
import type { Machine } from '../topology/machine.js';
import { getOrAdd, groupBy, sum } from '../util/collections.js';
import { forEachConcurrent } from '../util/concurrent.js';
import { seededRandom } from '../util/random.js';
import { MIB } from '../util/units.js';
import { BlockOwners, CLAIM_SECONDS } from './block-owners.js';
import { dueRegions, type Destination } from './due-regions.js';
import type { ProcessMemory } from './process-memory.js';
import { RateLimit } from './rate-limit.js';
import { NEGLIGIBLE_BYTES, type Region } from './region.js';
import { SampleFeed, type Access } from './sample-feed.js';
import type { MemoryScanner } from './scanner.js';
import { STRATEGIES } from './strategies.js';
import { Transfer } from './transfer.js';

/** The paper's period of sampling, which holds while there are pages to move. */
const BUSY_DRAIN_SECONDS = 0.01;
/** After this long, fresh samples are worth more than the rest of the old ones. */
const STALE_SAMPLE_SECONDS = 2;
/** Of processes, and of windows in one. Each waits for the kernel most of the time. */
const MOST_AT_ONCE = 4;

interface Work {
  readonly memory: ProcessMemory;
  readonly owners: BlockOwners;
  destination: Destination | undefined;
  /** The remote ones of the latest samples. */
  accesses: readonly Access[];
  threads: number;
  isRunning: boolean;
  /** In a dry run, the node that it was last said to move to. */
  announced?: number;
}

interface Move {
  readonly region: Region;
  readonly ranges: readonly Range[];
  readonly node: number;
  readonly sources: ReadonlySet<number>;
  readonly reason: EventOf<'pages'>['reason'];
  readonly isStillWanted: () => boolean;
}

export class PageMover {
  private nodeOfThread: ReadonlyMap<JobThread, number | undefined> = new Map();
  private movableNodes: ReadonlySet<number> = new Set();
  private readonly works = new WeakMap<JobProcess, Work>();
  private followed: Work[] = [];
  private running = 0;
  private isDraining = false;
  private hasPulled = false;
  private readonly rate: RateLimit;
  // The same on every run, so that a simulation repeats.
  private readonly random = seededRandom(1);

  constructor(
    private readonly host: Host,
    private readonly scanner: MemoryScanner,
    private readonly settings: Settings,
    private readonly emit: Emit,
    private readonly signal: AbortSignal,
  ) {
    this.rate = new RateLimit(host, settings.migrationRate * MIB, signal);
  }

  /**
   * Sets the node that each thread's pages are to follow it to, or undefined for one that is only to be sampled.
   * Moves that no longer fit stop after their present batch.
   */
  follow(nodeOfThread: ReadonlyMap<JobThread, number | undefined>, machine: Machine): void {
    const { host } = this;
    const before = this.followed;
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
      work.memory.samples.retain((thread) => nodeOfThread.has(thread));
      this.followed.push(work);
    }
    const kept = new Set(this.followed);
    for (const work of before) if (!kept.has(work)) work.destination = undefined;
    this.startTasks();

    if (!host.sampler) return;
    host.sampler.watch([...nodeOfThread.keys()], [...machine.domainOfCpu.keys()]);
    if (host.sampler.unsampled > 0)
      this.emit({ type: 'note', text: 'some threads had no address samples; raise ulimit -l and ulimit -n' });
    if (nodeOfThread.size > 0 && !this.isDraining) void this.keepDraining();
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
      owners: new BlockOwners((thread) => this.nodeOfThread.get(thread)),
      destination: undefined,
      accesses: [],
      threads: 0,
      isRunning: false,
    }));
  }

  /** Slows to once an interval when there is nothing to move. */
  private async keepDraining(): Promise<void> {
    const { host, settings, signal } = this;
    const feed = new SampleFeed(host, (process) => this.scanner.memoryOf(process));
    this.isDraining = true;
    for (let pause = settings.interval; !signal.aborted; await host.sleep(pause, signal)) {
      let hasRemote = false;
      for (const [process, accesses] of feed.drain(this.movableNodes)) {
        const work = this.workOn(process);
        // All are entered before anything moves, so that a window knows its neighbours.
        for (const { thread, address } of accesses) work.owners.claim(thread, address, host.now());
        const remote = settings.dryRun ? [] : this.worthPulling(work, accesses);
        if (remote.length > 0) [work.accesses, hasRemote] = [remote, true];
      }
      this.startTasks();
      pause = hasRemote || this.hasPulled ? BUSY_DRAIN_SECONDS : Math.min(2 * pause, settings.interval);
      this.hasPulled = false;
    }
  }

  private startTasks(): void {
    for (const work of this.followed) {
      if (this.running >= MOST_AT_ONCE) return;
      if (work.isRunning || (work.accesses.length === 0 && this.dueRegions(work).length === 0)) continue;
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

  private dueRegions({ memory, destination, announced }: Work): Region[] {
    const isOpen = destination && destination.node !== announced && memory.gpuNodes.length === 0;
    return isOpen && !memory.fitsInCache ? dueRegions(memory, destination, this.host, this.settings) : [];
  }

  private async serve(work: Work): Promise<void> {
    const { process } = work.memory;
    const sampled = work.accesses;
    work.accesses = [];
    if (sampled.length === 0 || !this.scanner.isFresh(process)) await this.scanner.refresh(process);
    await this.moveWhole(work);
    const accesses = this.worthPulling(work, sampled);

    // The threads take turns, each with its newest access first.
    const turns = [...groupBy(accesses.toReversed(), ({ thread }) => thread).values()]
      .flatMap((own) => own.map((access, turn) => ({ access, turn })))
      .sort((a, b) => a.turn - b.turn);
    const staleAt = this.host.now() + STALE_SAMPLE_SECONDS;
    await forEachConcurrent(MOST_AT_ONCE, turns.values(), async ({ access }) => {
      if (this.host.now() < staleAt) await this.pull(work, access);
    });
    // Only the threads of one process are told apart by where their samples lie.
    if (work.threads > 1)
      work.memory.samples.relocate((addresses) => {
        const nodes = this.host.memory.locate(process, addresses);
        return 'failed' in nodes ? undefined : nodes;
      });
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
      await this.move(memory, { ...move, reason });
    }
  }

  /** Data that threads on several nodes use would be no more local anywhere else. */
  private worthPulling(work: Work, accesses: readonly Access[]): Access[] {
    const { memory, destination } = work;
    const nodeOf = (thread: JobThread): number | undefined => this.nodeOfThread.get(thread);
    const since = this.host.now() - CLAIM_SECONDS;
    const remote = accesses.filter((access) => this.mayPull(work, access));
    if (destination) return remote;
    return [...groupBy(remote, ({ address }) => memory.regionAt(address))].flatMap(([region, inside]) => {
      if (!region) return inside;
      const nodes = memory.samples.privateNodesIn(region.mapping, since, nodeOf);
      return inside.filter(({ thread }) => memory.samples.isKnown(thread) && nodes.has(nodeOf(thread)));
    });
  }

  private mayPull({ memory, owners }: Work, { thread, address, node: source }: Access): boolean {
    const [node, now] = [this.targetOf(thread), this.host.now()];
    if (node === undefined || node === source || !this.movableNodes.has(source)) return false;
    const region = memory.regionAt(address);
    // It may have been mapped since the last scan, which a task repeats before it moves anything.
    if (!region) return !this.scanner.isFresh(memory.process);
    return region.isLarge && region.mayMove && now >= region.retryAt && owners.mayTake(address, node, now);
  }

  private async pull(work: Work, access: Access): Promise<void> {
    const { host, settings } = this;
    const { memory, owners } = work;
    const { thread, address, earlier } = access;
    // An earlier window, or the kernel, may have brought it over since.
    const located = host.memory.locate(memory.process, [address]);
    const own = memory.regionAt(address);
    if (!own || 'failed' in located || !this.mayPull(work, { ...access, node: located[0]! })) return;

    const node = this.targetOf(thread)!;
    const { pageBytes, hugePageBytes } = host.memory;
    const strategy = STRATEGIES[settings.migrationStrategy];
    const regions =
      settings.migrationStrategy === 'resident' ? memory.regions.filter(({ mayMove }) => mayMove) : [own];
    for (const region of regions) {
      const { mapping } = region;
      const unitBytes = mapping.hugeBytes > mapping.residentBytes / 2 ? hugePageBytes : pageBytes;
      const windowBytes = settings.migrationPages * pageBytes;
      const window = strategy({ address, earlier, mapping, unitBytes, windowBytes, random: this.random });
      const ranges = owners.trim(window, node, host.now());
      const release = owners.reserve(ranges);
      const { touchedBlocks } = await this.move(memory, {
        region,
        ranges,
        node,
        // Pages on any other node than the sampled one's were put there by or for some other thread.
        sources: new Set(located),
        reason: 'remote samples',
        isStillWanted: () => this.targetOf(thread) === node,
      });
      release();

      this.hasPulled ||= touchedBlocks.size > 0;
      const moved = [...touchedBlocks].map((start) => ({ start, end: start + hugePageBytes }));
      if (owners.recordMove(moved, thread, node, host.now())) {
        const text = `threads of ${memory.process.name} on several nodes share memory, so it was left to rest`;
        this.emit({ type: 'note', text });
      }
    }
  }

  /** Tells the model what moved and what would not. */
  private async move(memory: ProcessMemory, { region, reason, ...request }: Move): Promise<Transfer> {
    const { host, emit } = this;
    const { process } = memory;
    const { node } = request;
    const isWhole = reason === 'hot mappings';
    const transfer = await new Transfer(host.memory, this.rate, {
      ...request,
      process,
      mapping: region.mapping,
      remoteBytes: isWhole ? region.bytesAwayFrom(node) : undefined,
      hasRoomFor: (bytes) => bytes <= memory.roomOn(node, host.memory.spareBytes(node)),
      onMoved: (from, bytes) => memory.recordMove(region, from, node, bytes),
    }).run();

    const { movedBytes, stuckBytes, stoppedBy } = transfer;
    if (movedBytes > 0) emit({ type: 'pages', process, node, bytes: movedBytes, reason });
    if (stoppedBy === 'full') emit({ type: 'note', text: `node ${node} was too full to take more pages` });
    const leftBytes = region.bytesAwayFrom(node);
    const hasFailed = isWhole ? leftBytes >= Math.min(movedBytes, NEGLIGIBLE_BYTES) : stuckBytes > movedBytes;
    // The pages that were not tried are taken to be like those that were.
    const bytes = isWhole && !stoppedBy ? stuckBytes : leftBytes;
    if (stoppedBy ? stoppedBy !== 'unwanted' : hasFailed)
      memory.recordRefusal(region, { node, bytes, why: stoppedBy === 'full' ? 'full' : 'stuck' }, host.now());
    return transfer;
  }
}
