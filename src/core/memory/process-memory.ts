// All that dino knows of one process's memory. The scanner and the sampler feed it, and the planner and the mover read
// it. What is not known, or no longer true, is undefined and never zero.
import type { JobProcess, JobThread } from '../../host/job.js';
import type { Mapping, MemoryHost, Residence } from '../../host/memory.js';
import { addTo, firstIndexWhere, getOrAdd, sum } from '../../util/collections.js';
import { FootprintEstimate } from './footprint.js';
import { HotMemory, negligibleOf, type Part } from './hot-memory.js';
import { Region, type Refusal } from './region.js';
import { coverageOf, LEAST_SAMPLES } from './sharing.js';
import { ThreadSamples, within, type LocatedSample, type OwnSamples } from './thread-samples.js';

const NOTHING = new HotMemory([]);
/** Fewer samples say nothing of how much of a region is used. */
const LEAST_SAMPLES_IN_REGION = 3;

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
  /** Whether most of that is in huge pages, where one touch marks them whole. */
  hasHugeFootprint = false;
  /** The node of each GPU that it has open, where that is known. */
  gpuNodes: readonly (number | undefined)[] = [];
  /** Whether the kernel's balancing acts on it. */
  isBalanced = false;
  pinnedBytes = 0;
  regions: readonly Region[] = [];
  /** When the regions were last located. */
  locatedAt = -Infinity;
  readonly samples: ThreadSamples;
  lastSampleAt = -Infinity;
  /** When the mover last finished with it. Infinity while it has moves waiting or running. */
  movingUntil = -Infinity;
  /** By node, what dino has moved away and not back. */
  readonly takenFrom = new Map<number, number>();
  private residentWhenScanned = -Infinity;
  private summary: HotMemory | undefined;
  private readonly bytesAway = new Map<number, number>();
  private summarised = -1;
  private ownSummaries = new WeakMap<OwnSamples, HotMemory>();
  private sampledHotBytes: number | undefined;

  /**
   * `hasHardwareSamples` says whether a PMU picks out its hot pages one by one. `isSampledInBursts` says whether
   * register samples do, which then also tell what is hot, in place of the referenced bits.
   */
  constructor(
    readonly process: JobProcess,
    private readonly hasHardwareSamples: () => boolean,
    public isSampledInBursts = false,
  ) {
    this.samples = new ThreadSamples(isSampledInBursts);
  }

  get hasPreciseSamples(): boolean {
    return this.isSampledInBursts || this.hasHardwareSamples();
  }

  /** Undefined until it has been measured. */
  get measuredHotBytes(): number | undefined {
    return this.isSampledInBursts && !this.fitsInCache ? this.sampledHotBytes : this.footprint.bytes;
  }

  /** Whether it has grown by more than the regions account for. */
  get hasOutgrownScan(): boolean {
    const bytes = this.residentBytes ?? Infinity;
    return !this.fitsInCache && bytes - this.residentWhenScanned >= negligibleOf(bytes);
  }

  get hot(): HotMemory | undefined {
    if (this.fitsInCache) return NOTHING;
    if (this.hasOutgrownScan || this.locatedAt === -Infinity) return undefined;
    if (this.isSampledInBursts && this.summarised !== this.samples.version) this.summary = undefined;
    this.summarised = this.samples.version;
    return (this.summary ??= new HotMemory(
      this.regions.flatMap((region) => (region.hotBytes > 0 ? this.toPart(region) : [])),
    ));
  }

  /** One thread's hot memory. Undefined unless samples show that the thread has private data, or none. */
  hotOf(thread: JobThread): HotMemory | undefined {
    const { samples } = this;
    if (!this.hasPreciseSamples || !samples.isKnown(thread) || !this.hot) return undefined;
    // In a process whose threads share data, a compute-bound thread changes node only with the whole process.
    if (this.isSampledInBursts && samples.hasFew(thread))
      return samples.sharers.size > 0 ? undefined : NOTHING;
    // After a serial start, all the data looks like the main thread's until another thread has been sampled.
    if (!samples.hasOwnData(thread) || !samples.knowsAnyBut(thread)) return undefined;
    const own = samples.of(thread)!;
    const known = this.ownSummaries.get(own);
    if (known) return known;

    const parts: Part[] = [];
    for (const region of this.regions) {
      const inside = within(own.byAddress, region.mapping);
      if (inside.length === 0) continue;
      const isOnlyUser = this.isSampledInBursts && samples.countIn(region.mapping) === inside.length;
      const { bytes } = inside === own.byAddress ? own.coverage : coverageOf(inside);
      const part = isOnlyUser
        ? this.toPart(region)
        : sampledPart(region, inside, Math.min(bytes, region.mapping.residentBytes));
      parts.push(
        region.isLarge ? part : { ...part, fixed: { bytesByNode: part.bytesByNode, why: 'threads-share' } },
      );
    }
    const hot = new HotMemory(parts);
    this.ownSummaries.set(own, hot);
    return hot;
  }

  /** The fraction of a thread's sampled accesses that are to one node. Undefined if it makes too few to matter. */
  shareOn(thread: JobThread, node: number): number | undefined {
    const own = this.hasPreciseSamples && !this.samples.hasFew(thread) ? this.samples.of(thread) : undefined;
    return own && (own.countsByNode.get(node) ?? 0) / own.byAddress.length;
  }

  /** The size of the movable regions, hot or cold. Cached, because it is read in every interval. */
  bytesAwayFrom(node: number): number {
    return getOrAdd(this.bytesAway, node, () =>
      sum(this.regions, (region) => (region.mayMove ? region.bytesAwayFrom(node) : 0)),
    );
  }

  regionAt(address: number): Region | undefined {
    const region = this.regions[firstIndexWhere(this.regions, ({ mapping }) => address < mapping.end)];
    return region && region.mapping.start <= address ? region : undefined;
  }

  /** From the samples of all its threads. */
  estimateHotRegions(now: number): void {
    for (const region of this.regions) {
      const [inside, before] = [this.samples.in(region.mapping), region.hotShare];
      region.estimate(inside.length < LEAST_SAMPLES_IN_REGION ? 0 : coverageOf(inside).bytes, now);
      if (region.hotShare !== before) this.forgetSums();
    }
    this.sampledHotBytes = sum(this.regions, ({ hotBytes }) => hotBytes);
  }

  /** Whether the regions are out of date: an array has been replaced by another, or the kernel has moved its pages. */
  isBeliedBy(accesses: readonly { address: number }[], checksNodes: boolean): boolean {
    if (accesses.some(({ address }) => !this.regionAt(address))) return true;
    const isMisplaced = (region: Region): boolean => {
      const inside = region.hotShare === 1 ? this.samples.in(region.mapping) : [];
      return inside.length >= LEAST_SAMPLES && !region.explains(inside.map(({ node }) => node));
    };
    return checksNodes && this.regions.some(isMisplaced);
  }

  forgetHotRegions(): void {
    for (const region of this.regions) region.hotShare = undefined;
    this.sampledHotBytes = undefined;
    this.forgetSums();
  }

  relocateSamples(host: MemoryHost, only?: JobThread): void {
    this.samples.relocate((addresses) => {
      const nodes = host.locate(this.process, addresses);
      return 'failed' in nodes ? undefined : nodes;
    }, only);
  }

  recordScan({ at, mappings, residences, movableNodes, endsWindow }: Scan): void {
    const known = new Map(this.regions.map((region) => [region.mapping.start, region]));
    this.regions = mappings.map((mapping) => {
      const region = known.get(mapping.start) ?? new Region(mapping);
      const residence = residences?.get(mapping.start);
      // Nothing is known of the use of what it has gained.
      if (mapping.residentBytes > 2 * region.mapping.residentBytes) region.hotShare = undefined;
      region.mapping = mapping;
      if (!this.isSampledInBursts) region.measure(at, endsWindow);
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

  /** Pages that dino took from a node may always go back, even if that node is short of memory. */
  roomOn(node: number, spareBytes: number): number {
    return Math.max(spareBytes, this.takenFrom.get(node) ?? 0);
  }

  private forgetSums(): void {
    this.ownSummaries = new WeakMap();
    this.summary = undefined;
    this.bytesAway.clear();
  }

  private toPart(region: Region): Part {
    const { hotBytes, hotShare, isHot, bytesByNode, fixed } = region;
    // Of a region that is all hot, the kernel's own count is exact.
    const inside = this.isSampledInBursts && (hotShare ?? 1) < 1 ? this.samples.in(region.mapping) : [];
    if (inside.length > 0) return sampledPart(region, inside, hotBytes);
    const part = { hotBytes, isUnmeasured: hotShare === undefined, bytesByNode, fixed, movedShare: 1 };
    if (isHot) return part;
    return this.hasPreciseSamples
      ? { ...part, movedShare: hotShare! }
      : { ...part, fixed: { bytesByNode, why: fixed?.why ?? 'sparse' } };
  }
}

/** Hot bytes that lie where these samples do. Those that cannot move may be any of them. */
function sampledPart({ fixed }: Region, inside: readonly LocatedSample[], hotBytes: number): Part {
  const bytesByNode = new Map<number, number>();
  for (const { node } of inside) addTo(bytesByNode, node, hotBytes / inside.length);
  const staying = [...bytesByNode].map(
    ([node, bytes]) => [node, Math.min(bytes, fixed?.bytesByNode.get(node) ?? 0)] as const,
  );
  return {
    hotBytes,
    bytesByNode,
    isSampled: true,
    movedShare: 1,
    fixed: fixed && { why: fixed.why, bytesByNode: new Map(staying) },
  };
}
