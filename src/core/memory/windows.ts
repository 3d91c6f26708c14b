// Section 4.2 of the paper: a sampled access to another node moves a window of K pages to the thread that made it.
//
// A window takes only blocks whose nearest samples, below and above, come from the thread's own node. So it stops short
// of a neighbour's data, and later samples close the gap between the two.
import type { Host } from '../../host/host.js';
import type { JobThread } from '../../host/job.js';
import { unite, type Range } from '../../host/memory.js';
import { getOrAdd, groupBy } from '../../util/collections.js';
import type { Emit } from '../events.js';
import type { Settings } from '../settings/options.js';
import { HOT_BYTES_PER_WINDOW } from '../tunables.js';
import type { Move } from './move-queue.js';
import { BLOCK_BYTES, PingPong } from './ping-pong.js';
import type { ProcessMemory } from './process-memory.js';
import type { Region } from './region.js';
import type { Access } from './sample-feed.js';
import { privateUsers } from './sharing.js';
import { STRATEGIES } from './strategies.js';
import { placeOf } from './thread-samples.js';

/** K counts these, so that a window is as large whatever this machine's pages are. */
const PAPER_PAGE_BYTES = 4096;
/** The strategies that pick single pages make as many for each access as a window has pages. */
const MOST_RANGES = 4096;
/** An older sample from a continuous source no longer tells who uses a page. */
const SAMPLE_LIFE_SECONDS = 10;

/** What the mover knows now. */
interface Mover {
  /** Where a thread is placed, and where its pages may follow it. */
  readonly nodeOf: (thread: JobThread) => number | undefined;
  readonly targetOf: (thread: JobThread) => number | undefined;
  readonly isMovable: (node: number) => boolean;
  readonly isFresh: () => boolean;
  /** Whether the policy has chosen the nodes for an address. */
  readonly isPlaced: (address: number) => boolean;
  /** Called for each thread whose pages have moved. */
  readonly onServed: (thread: JobThread) => void;
  readonly random: () => number;
}

/** The windows of one process. */
export class Windows {
  private readonly pingPong = new PingPong();
  /** For the samples as they are now, until a thread changes node. */
  private privateNodes = new WeakMap<object, Map<Region, Set<number | undefined>>>();

  constructor(
    private readonly host: Host,
    private readonly memory: ProcessMemory,
    private readonly settings: Pick<Settings, 'migrationStrategy' | 'migrationPages'>,
    private readonly emit: Emit,
    private readonly mover: Mover,
  ) {}

  onThreadMoved(): void {
    this.privateNodes = new WeakMap();
  }

  /**
   * Keeps the remote accesses, except those to data that threads on several nodes use, which is no more local anywhere
   * else.
   */
  worthPulling(accesses: readonly Access[], isOnOneNode: boolean): Access[] {
    const { samples } = this.memory;
    const remote = accesses.filter((access) => this.mayPull(access));
    if (isOnOneNode) return remote;
    return [...groupBy(remote, ({ address }) => this.memory.regionAt(address))].flatMap(
      ([region, inside]) => {
        const nodes = region && this.privateNodesIn(region);
        return inside.filter(
          ({ thread }) => !nodes || (samples.isTelling(thread) && nodes.has(this.mover.nodeOf(thread))),
        );
      },
    );
  }

  /** A thread's windows move together, because each call to the kernel waits for every CPU. */
  movesFor(sampled: readonly Access[], threads: number): Move[] {
    const { host, memory, mover } = this;
    // Earlier windows, or the kernel, may have taken them elsewhere since.
    const located = host.memory.locate(
      memory.process,
      sampled.map(({ address }) => address),
    );
    if ('failed' in located) return [];
    const accesses = sampled.filter(({ node }, index) => located[index] === node);
    const isResident = this.settings.migrationStrategy === 'resident';
    const takers = new Map<number, JobThread>();
    const groups = groupBy(
      accesses.toReversed(),
      ({ thread, node, address }) => `${thread.id} ${node} ${memory.regionAt(address)?.mapping.start}`,
    );
    return [...groups.values()].flatMap((group) => {
      const { thread, address, node: source } = group[0]!;
      const [own, node] = [memory.regionAt(address), mover.targetOf(thread)!];
      const hotBytes = memory.hotOf(thread)?.bytes ?? (memory.hot?.bytes ?? 0) / threads;
      const regions = isResident ? memory.regions.filter(({ mayMove }) => mayMove) : own ? [own] : [];
      return regions.map((region): Move => {
        const mayTake = (block: Range): boolean =>
          this.isOwn(block, region, node, group) && getOrAdd(takers, block.start, () => thread) === thread;
        return {
          region,
          ranges: this.trim(this.windowsRound(group, region, hotBytes), region, mayTake),
          node,
          // Pages on any other node than the sampled one's were put there by or for some other thread.
          sources: new Set([source]),
          reason: 'remote samples',
          isStillWanted: () => mover.targetOf(thread) === node,
          onDone: ({ moved }) => this.record(moved, thread, node),
        };
      });
    });
  }

  /** A thread's last burst of register samples may be long ago, and still tells what it uses. */
  private get oldestSampleAt(): number {
    return this.memory.isSampledInBursts ? -Infinity : this.host.now() - SAMPLE_LIFE_SECONDS;
  }

  private mayPull({ thread, address, node: source }: Access): boolean {
    const { host, mover } = this;
    const node = mover.targetOf(thread);
    if (node === undefined || node === source || !mover.isMovable(source) || mover.isPlaced(address))
      return false;
    const region = this.memory.regionAt(address);
    // It may have been mapped since the last scan, which the mover repeats before it moves anything.
    if (!region) return !mover.isFresh();
    const isFrozen = this.pingPong.isFrozen({ start: address, end: address + 1 }, host.now());
    return region.isLarge && region.mayTry(node, host.now()) && !isFrozen;
  }

  /** The nodes whose threads have their parts of a region to themselves. */
  private privateNodesIn(region: Region): Set<number | undefined> {
    const { samples } = this.memory;
    const known = getOrAdd(
      this.privateNodes,
      samples.byAddress,
      () => new Map<Region, Set<number | undefined>>(),
    );
    const since = this.oldestSampleAt;
    return getOrAdd(known, region, () =>
      privateUsers(
        samples.in(region.mapping).filter(({ at }) => at > since),
        this.mover.nodeOf,
      ),
    );
  }

  /** Judged by the samples in a block, or if it has none by the nearest on each side. */
  private isOwn(block: Range, { mapping }: Region, node: number, fresh: readonly Access[]): boolean {
    const [sorted, since] = [this.memory.samples.byAddress, this.oldestSampleAt];
    let isSampled = fresh.some(({ address }) => address >= block.start && address < block.end);
    const userAt = (place: number): number | undefined =>
      sorted[place]!.at > since ? this.mover.nodeOf(sorted[place]!.thread) : undefined;
    const nearest = (place: number, step: number): number | undefined => {
      for (
        ;
        sorted[place] && sorted[place]!.address >= mapping.start && sorted[place]!.address < mapping.end;
        place += step
      )
        if (userAt(place) !== undefined) return userAt(place);
      return node;
    };
    const [from, to] = [placeOf(sorted, block.start), placeOf(sorted, block.end)];
    for (let place = from; place < to; place++) {
      if ((userAt(place) ?? node) !== node) return false;
      isSampled ||= userAt(place) === node;
    }
    if (!isSampled && (nearest(from - 1, -1) !== node || nearest(to, 1) !== node)) return false;
    return !this.pingPong.isFrozen(block, this.host.now()) && !this.mover.isPlaced(block.start);
  }

  /** The least that moves. */
  private unitBytesOf({ mapping }: Region): number {
    const { pageBytes, hugePageBytes } = this.host.memory;
    return mapping.hugeBytes > mapping.residentBytes / 2 ? hugePageBytes : pageBytes;
  }

  private windowsRound(accesses: readonly Access[], region: Region, hotBytes: number): Range[] {
    const { migrationStrategy, migrationPages } = this.settings;
    const shape = {
      mapping: region.mapping,
      unitBytes: this.unitBytesOf(region),
      windowBytes: migrationPages * PAPER_PAGE_BYTES * Math.max(1, hotBytes / HOT_BYTES_PER_WINDOW),
      random: this.mover.random,
    };
    let ranges: Range[] = [];
    for (const { address, earlier } of accesses) {
      ranges = ranges.concat(STRATEGIES[migrationStrategy]({ ...shape, address, earlier }));
      if (ranges.length >= MOST_RANGES) break;
    }
    return unite(ranges);
  }

  /** The parts of the ranges in the blocks that may be taken. A huge page may be many blocks, and goes whole or not at all. */
  private trim(ranges: readonly Range[], region: Region, mayTake: (block: Range) => boolean): Range[] {
    const size = Math.max(this.unitBytesOf(region), BLOCK_BYTES);
    const pieces: Range[] = [];
    for (const { start, end } of ranges)
      for (let block = start - (start % size); block < end; block += size)
        if (mayTake({ start: block, end: block + size }))
          pieces.push({ start: Math.max(start, block), end: Math.min(end, block + size) });
    return unite(pieces);
  }

  private record(moved: readonly Range[], thread: JobThread, node: number): void {
    if (moved.length > 0) this.mover.onServed(thread);
    if (this.pingPong.recordMove(moved, thread, node, this.host.now()))
      this.emit({
        type: 'note',
        text: `threads of ${this.memory.process.name} on several nodes share memory, so it was left to rest`,
      });
  }
}
