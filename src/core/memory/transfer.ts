import { forEachConcurrent } from '../../util/concurrent.js';
import type { Failure, JobProcess } from '../../host/job.js';
import { addTo, sum } from '../../util/collections.js';
import { MIB } from '../../util/units.js';
import type { MigrationRate } from './migration-rate.js';
import type { Mapping, MemoryHost, Range } from '../../host/memory.js';

// Every call that moves pages waits for all CPUs once, so calls should be few. But a thread that needs one of the pages
// may wait for as long as the call takes, which for these sizes is about 5 ms. On a slow machine, or under a cap, a batch
// is smaller, because a change of plan takes effect only between calls.
const BATCH_PAGES = 4096;
const BATCH_BYTES = 40 * MIB;
const BATCH_SECONDS = 0.25;

// A move spends much of its time waiting for other CPUs to flush their TLBs, so two at once are nearly twice as fast.
const BATCHES_AT_ONCE = 2;

export interface TransferRequest {
  readonly process: JobProcess;
  readonly mapping: Mapping;
  /** The parts of the mapping to move. */
  readonly ranges: readonly Range[];
  readonly node: number;
  /** The nodes that pages may be taken from. */
  readonly sources: ReadonlySet<number>;
  /** The transfer ends once it has met this much, which spares it the empty parts of a sparse mapping. */
  readonly remoteBytes?: number;
  /** Asked before each batch. */
  isStillWanted(): boolean;
  hasRoomFor(bytes: number): boolean;
  /** Called after each batch, with what the kernel has confirmed. */
  onMoved(from: number, bytes: number): void;
}

/** Moves pages of one mapping to a node, in batches, and counts what the kernel confirms. */
export class Transfer {
  movedBytes = 0;
  /** In calls that have not returned. */
  bytesInFlight = 0;
  /** Asked for, and still elsewhere. */
  stuckBytes = 0;
  stoppedBy: Failure | 'full' | 'split' | 'unwanted' | undefined;
  /** The pages that arrived. */
  readonly moved: Range[] = [];
  private readonly askedBlocks = new Set<number>();
  /** The pages that need not be queried one by one. */
  private readonly doneBlocks = new Set<number>();

  constructor(
    private readonly memory: MemoryHost,
    private readonly rate: MigrationRate,
    private readonly request: TransferRequest,
  ) {}

  async run(): Promise<this> {
    const { pageBytes, hugePageBytes } = this.memory;
    const { ranges, mapping } = this.request;
    if (mapping.hugeBytes > 0) {
      const blocks = ranges.map(({ start, end }) => ({ start: this.blockOf(start), end }));
      await forEachConcurrent(BATCHES_AT_ONCE, this.batches(blocks, hugePageBytes), (batch) =>
        this.moveHugePages(batch),
      );
    }
    await forEachConcurrent(BATCHES_AT_ONCE, this.batches(ranges, pageBytes), (batch) =>
      this.moveSmallPages(batch),
    );
    return this;
  }

  private blockOf(address: number): number {
    return address - (address % this.memory.hugePageBytes);
  }

  private *batches(ranges: readonly Range[], step: number): Generator<number[]> {
    const size = Math.min(
      BATCH_PAGES,
      Math.min(BATCH_BYTES, this.rate.bytesPerSecond * BATCH_SECONDS) / step,
    );
    let batch: number[] = [];
    for (const { start, end } of ranges) {
      for (let address = start; address < end;) {
        if (batch.length === 0 && this.isOver()) return;
        const isDone = this.doneBlocks.has(this.blockOf(address));
        if (!isDone) batch.push(address);
        address = isDone ? this.blockOf(address) + this.memory.hugePageBytes : address + step;
        if (batch.length < size) continue;
        yield batch;
        batch = [];
      }
    }
    if (batch.length > 0) yield batch;
  }

  private isOver(): boolean {
    if (!this.request.isStillWanted()) this.stoppedBy ??= 'unwanted';
    return (
      this.stoppedBy !== undefined ||
      this.movedBytes + this.stuckBytes >= (this.request.remoteBytes ?? Infinity)
    );
  }

  /** Any address moves a whole huge page, so a block was a huge page if its last page moved with its first. */
  private async moveHugePages(blocks: number[]): Promise<void> {
    const { pageBytes, hugePageBytes } = this.memory;
    const { mapping, node } = this.request;
    const last = (block: number): number => block + hugePageBytes - pageBytes;
    const isRemote = (found: number): boolean => this.isRemote(found);

    const isNew = (block: number): boolean => this.askedBlocks.size < this.askedBlocks.add(block).size;
    const inside = blocks.filter(
      (block) => block >= mapping.start && last(block) < mapping.end && isNew(block),
    );
    const sources = new Map<number, number>();
    const remote = this.select(this.select(inside, this.noting(sources)), isRemote, last);
    const splits = this.memory.hugePageSplits?.();
    const { arrived, stuck } = await this.move(remote, hugePageBytes);
    const whole = this.select(arrived, (found) => found === node, last);
    this.count(whole.length * hugePageBytes + (arrived.length - whole.length) * pageBytes, sources);

    this.moved.push(...whole.map((start) => ({ start, end: start + hugePageBytes })));
    if (arrived.length > 0 && this.memory.hugePageSplits?.() !== splits && (await this.hasLostHugePages()))
      this.stoppedBy = 'split';

    const isAllHuge = mapping.hugeBytes >= mapping.residentBytes;
    if (isAllHuge && !this.stoppedBy) this.stuckBytes += stuck * hugePageBytes;
    const split = new Set(arrived);
    for (const block of whole) split.delete(block);
    for (const block of isAllHuge ? inside : whole) if (!split.has(block)) this.doneBlocks.add(block);
  }

  private async moveSmallPages(pages: number[]): Promise<void> {
    const { pageBytes } = this.memory;
    const sources = new Map<number, number>();
    const remote = this.select(pages, this.noting(sources));
    // A long range with nothing to move must not hold up the loop.
    if (remote.length === 0) return this.rate.yield();
    const { arrived, stuck } = await this.move(remote, pageBytes);
    for (const start of arrived) {
      const last = this.moved.at(-1);
      if (last?.end === start)
        this.moved[this.moved.length - 1] = { start: last.start, end: start + pageBytes };
      else this.moved.push({ start, end: start + pageBytes });
    }
    this.count(arrived.length * pageBytes, sources);
    if (!this.stoppedBy) this.stuckBytes += stuck * pageBytes;
  }

  /** Where the target has no huge page free, the kernel splits ours to move it, and does not say so. */
  private async hasLostHugePages(): Promise<boolean> {
    const { process, mapping } = this.request;
    const now = (await this.memory.mappings(process))?.find(({ start }) => start === mapping.start);
    const smallBytes = ({ residentBytes, hugeBytes }: Mapping): number => residentBytes - hugeBytes;
    return now !== undefined && now.hugeBytes < mapping.hugeBytes && smallBytes(now) > smallBytes(mapping);
  }

  private isRemote(node: number): boolean {
    return node !== this.request.node && this.request.sources.has(node);
  }

  /** A test for remote pages that counts them by node. */
  private noting(sources: Map<number, number>): (node: number) => boolean {
    return (node) => this.isRemote(node) && (addTo(sources, node, 1), true);
  }

  private count(bytes: number, sources: ReadonlyMap<number, number>): void {
    if (bytes === 0) return;
    this.movedBytes += bytes;
    const total = sum(sources.values(), Number);
    for (const [from, pages] of sources) this.request.onMoved(from, (bytes * pages) / total);
  }

  private select(
    addresses: number[],
    test: (node: number) => boolean,
    lookAt?: (address: number) => number,
  ): number[] {
    if (addresses.length === 0) return [];
    const nodes = this.memory.locate(this.request.process, lookAt ? addresses.map(lookAt) : addresses);
    if (!('failed' in nodes)) return addresses.filter((_, index) => test(nodes[index]!));
    this.stoppedBy = nodes;
    return [];
  }

  /** Returns the addresses that arrived, and how many are still elsewhere. The kernel may not say where the rest are. */
  private async move(addresses: number[], bytesEach: number): Promise<{ arrived: number[]; stuck: number }> {
    const { process, node } = this.request;
    const nothing = { arrived: [], stuck: 0 };
    if (addresses.length === 0) return nothing;
    const bytes = addresses.length * bytesEach;
    await this.rate.spend(bytes);
    if (!this.request.hasRoomFor(bytes)) this.stoppedBy ??= 'full';
    if (this.isOver()) return nothing;

    this.bytesInFlight += bytes;
    const failure = await this.rate.measure(bytes, () => this.memory.move(process, addresses, node));
    this.bytesInFlight -= bytes;
    this.stoppedBy ??= failure;
    // A call that fails part-way leaves its statuses unwritten, so the kernel is asked again.
    let stuck = 0;
    const arrived = this.select(addresses, (found) => {
      if (found >= 0 && found !== node) stuck++;
      return found === node;
    });
    // The process has ended since, so there is nothing left to ask about.
    if (!failure && typeof this.stoppedBy === 'object' && arrived.length + stuck === 0)
      this.movedBytes += bytes;
    return { arrived, stuck };
  }
}
