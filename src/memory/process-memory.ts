// All that dino knows of one process's memory. The scanner and the samples feed it. The snapshot, the guard and the
// mover read it. What is not known, or no longer true, is undefined and never zero.
import type { JobProcess, JobThread } from '../host/host.js';
import type { Mapping, Residence } from '../host/memory.js';
import { addTo, getOrAdd, groupBy, sum } from '../util/collections.js';
import { FootprintEstimate } from './footprint.js';
import { HotMemory, negligibleOf, type Part } from './hot-memory.js';
import { NEGLIGIBLE_BYTES, Region, type Refusal } from './region.js';
import { ThreadSamples } from './thread-samples.js';

const NOTHING = new HotMemory([]);

export interface Scan {
  readonly at: number;
  readonly mappings: readonly Mapping[];
  /** Undefined if it was not asked where the pages are. */
  readonly residences: ReadonlyMap<number, Residence> | undefined;
  readonly movableNodes: ReadonlySet<number>;
  readonly endsWindow: boolean;
}

export class ProcessMemory {
  residentBytes: number | undefined;
  /** Whether it is so small that nothing more need be known. */
  fitsInCache = false;
  footprint = new FootprintEstimate();
  /** The node of each GPU that it has open, where that is known. */
  gpuNodes: readonly (number | undefined)[] = [];
  regions: readonly Region[] = [];
  /** When the regions were last located. */
  locatedAt = -Infinity;
  readonly samples = new ThreadSamples();
  lastSampleAt = -Infinity;
  /** By node, what dino has moved away and not back. */
  readonly takenFrom = new Map<number, number>();
  private residentWhenScanned = -Infinity;
  private summary: HotMemory | undefined;
  private readonly bytesAway = new Map<number, number>();

  /** `hasPreciseSamples` says whether the hot pages of a region can be picked out one by one. */
  constructor(
    readonly process: JobProcess,
    private readonly hasPreciseSamples: () => boolean,
  ) {}

  /** Whether it has grown by more than the regions account for. */
  get hasOutgrownScan(): boolean {
    const bytes = this.residentBytes ?? Infinity;
    return !this.fitsInCache && bytes - this.residentWhenScanned >= negligibleOf(bytes);
  }

  get hot(): HotMemory | undefined {
    if (this.fitsInCache) return NOTHING;
    if (this.hasOutgrownScan || this.locatedAt === -Infinity) return undefined;
    return (this.summary ??= new HotMemory(
      this.regions.flatMap((region) => (region.hotBytes > 0 ? this.toPart(region) : [])),
    ));
  }

  /** One thread's part of it. Undefined unless samples show that the thread has data of its own. */
  hotOf(thread: JobThread): HotMemory | undefined {
    const samples = this.hasPreciseSamples() ? this.samples.ownSamplesOf(thread) : undefined;
    if (!samples || !this.hot) return undefined;
    const parts: Part[] = [];
    for (const [region, inside] of groupBy(samples, ({ address }) => this.regionAt(address))) {
      if (!region) continue;
      const bytesEach = region.hotBytes / this.samples.usersIn(region.mapping) / inside.length;
      const bytesByNode = new Map<number, number>();
      for (const { node } of inside) addTo(bytesByNode, node, bytesEach);
      const fixed = region.fixed;
      const isFixedOn = (node: number): boolean => (fixed?.bytesByNode.get(node) ?? 0) >= NEGLIGIBLE_BYTES;
      parts.push({
        hotBytes: bytesEach * inside.length,
        bytesByNode,
        movedShare: 1,
        fixed: region.isLarge
          ? fixed && { ...fixed, bytesByNode: new Map([...bytesByNode].filter(([node]) => isFixedOn(node))) }
          : { bytesByNode, why: 'threads-share' },
      });
    }
    return new HotMemory(parts);
  }

  /** Of the regions that may move, hot or cold. It is asked for in every interval, and seldom changes. */
  bytesAwayFrom(node: number): number {
    return getOrAdd(this.bytesAway, node, () =>
      sum(this.regions, (region) => (region.mayMove ? region.bytesAwayFrom(node) : 0)),
    );
  }

  regionAt(address: number): Region | undefined {
    return this.regions.find(({ mapping }) => mapping.start <= address && address < mapping.end);
  }

  recordScan({ at, mappings, residences, movableNodes, endsWindow }: Scan): void {
    const known = new Map(this.regions.map((region) => [region.mapping.start, region]));
    this.regions = mappings
      .filter(({ kind }) => kind !== 'code')
      .map((mapping) => {
        const region = known.get(mapping.start) ?? new Region(mapping);
        const residence = residences?.get(mapping.start);
        // Nothing is known of the use of what it has gained.
        if (mapping.residentBytes > 2 * region.mapping.residentBytes) region.hotShare = undefined;
        region.mapping = mapping;
        region.measure(at, endsWindow);
        if (residence) region.locate(residence, movableNodes);
        return region;
      });
    if (residences) this.locatedAt = at;
    this.residentWhenScanned = this.residentBytes ?? 0;
    this.forgetSums();
  }

  recordMove(region: Region, from: number, to: number, bytes: number): void {
    region.recordMove(from, to, bytes);
    addTo(this.takenFrom, from, bytes);
    this.takenFrom.set(to, Math.max(0, (this.takenFrom.get(to) ?? 0) - bytes));
    this.forgetSums();
  }

  recordRefusal(region: Region, refusal: Refusal, now: number): void {
    region.recordRefusal(refusal, now);
    this.forgetSums();
  }

  /** What dino took from a node may always go back, though that was short of memory. */
  roomOn(node: number, spareBytes: number): number {
    return Math.max(spareBytes, this.takenFrom.get(node) ?? 0);
  }

  private forgetSums(): void {
    this.summary = undefined;
    this.bytesAway.clear();
  }

  private toPart({ hotBytes, hotShare, isHot, bytesByNode, fixed }: Region): Part {
    const part = { hotBytes, isUnmeasured: hotShare === undefined, bytesByNode, fixed, movedShare: 1 };
    if (isHot) return part;
    return this.hasPreciseSamples()
      ? { ...part, movedShare: hotShare! }
      : { ...part, fixed: { bytesByNode, why: fixed?.why ?? 'sparse' } };
  }
}
