// The recent address samples of one process's threads.
import type { JobThread } from '../../host/job.js';
import type { Range } from '../../host/memory.js';
import { addTo, firstIndexWhere, groupBy } from '../../util/collections.js';
import { coverageOf, LEAST_SAMPLES, privateUsers, sharingGroups } from './sharing.js';

// Samples are kept in batches from different times, because two threads that sweep one array are at different places
// at any one moment.
const SAMPLES_PER_BATCH = 32;
const SECONDS_BETWEEN_BATCHES = 0.4;
const SECONDS_BETWEEN_SETTLED_BATCHES = 4;
const KEPT_BATCHES = 8;
const LEAST_BATCHES = 3;
/** How well the batches must be mixed, against what chance gives for a thread that reads all its data in each. */
const MIXED_SHARE = 0.6;

export interface LocatedSample {
  readonly thread: JobThread;
  readonly address: number;
  readonly at: number;
  node: number;
}

type Located = Omit<LocatedSample, 'at'>;

/** One thread's samples. The object is replaced when they change, so results can be cached on it. */
export class OwnSamples {
  readonly countsByNode = new Map<number, number>();
  private covered: ReturnType<typeof coverageOf> | undefined;
  private counted: { slices: number | undefined } | undefined;

  constructor(
    readonly batches: readonly { at: number; samples: LocatedSample[] }[],
    readonly byAddress: readonly LocatedSample[],
  ) {
    for (const { node } of byAddress) addTo(this.countsByNode, node, 1);
  }

  /**
   * Undefined if each batch lies among the others, and so shows all that the thread uses. But a burst sees only a slice
   * of a long sweep, and a few slices of a shared array look like data of its own. This is then their number.
   */
  get slices(): number | undefined {
    return (this.counted ??= { slices: this.countSlices() }).slices;
  }

  get coverage(): ReturnType<typeof coverageOf> {
    return (this.covered ??= coverageOf(this.byAddress));
  }

  private countSlices(): number | undefined {
    const { byAddress, batches } = this;
    const { length } = byAddress;
    const runs = byAddress.filter(({ at }, index) => at !== byAddress[index - 1]?.at).length;
    const isMixed = length < LEAST_SAMPLES || runs >= MIXED_SHARE * length * (1 - 1 / batches.length);
    return isMixed ? undefined : this.coverage.extents;
  }
}

export const placeOf = (sorted: readonly LocatedSample[], bound: number): number =>
  firstIndexWhere(sorted, ({ address }) => address >= bound);

export function within(sorted: readonly LocatedSample[], { start, end }: Range): readonly LocatedSample[] {
  const [from, to] = [placeOf(sorted, start), placeOf(sorted, end)];
  return to - from === sorted.length ? sorted : sorted.slice(from, to);
}

export class ThreadSamples {
  /** Changes whenever the samples do. */
  version = 0;
  private readonly threads = new Map<JobThread, OwnSamples>();
  /** Of a continuous source, since the last batches. */
  private pending: readonly Located[] = [];
  private collectedAt = -Infinity;
  private batchedAt = -Infinity;
  private sorted: readonly LocatedSample[] | undefined;
  private owners: Set<JobThread> | undefined;
  private lastOwners: Set<JobThread> | undefined;
  private groups: Map<JobThread, number> | undefined;

  constructor(public comeInBursts = false) {}

  /** For a continuous source. All threads get a batch at once, and seldom while they are known and nothing moves. */
  collect(samples: readonly Located[], now: number, isMoving: boolean): void {
    this.pending = now - this.collectedAt < SECONDS_BETWEEN_BATCHES ? this.pending.concat(samples) : samples;
    this.collectedAt = now;
    const isSettled =
      !isMoving && samples.every(({ thread }) => this.of(thread)?.batches.length === KEPT_BATCHES);
    if (now - this.batchedAt < (isSettled ? SECONDS_BETWEEN_SETTLED_BATCHES : SECONDS_BETWEEN_BATCHES))
      return;
    for (const [thread, own] of groupBy(this.pending, ({ thread }) => thread)) this.add(thread, own, now);
    [this.pending, this.batchedAt] = [[], now];
  }

  add(thread: JobThread, samples: readonly Omit<Located, 'thread'>[], now: number): void {
    const { batches = [], byAddress = [] } = this.threads.get(thread) ?? {};
    if (now - (batches.at(-1)?.at ?? -Infinity) < SECONDS_BETWEEN_BATCHES) return;
    const step = Math.ceil(samples.length / SAMPLES_PER_BATCH);
    const kept = samples
      .filter((_, index) => index % step === 0)
      .map(({ address, node }) => ({ thread, address, node, at: now }));
    const latest = [...batches, { at: now, samples: kept }].slice(-KEPT_BATCHES);
    // Most are in order already.
    const all = byAddress.filter(({ at }) => at >= latest[0]!.at).concat(kept);
    this.threads.set(
      thread,
      new OwnSamples(
        latest,
        all.sort((a, b) => a.address - b.address),
      ),
    );
    this.changed();
  }

  /** Forgets the threads that are no longer busy. */
  retain(isBusy: (thread: JobThread) => boolean): void {
    for (const thread of this.threads.keys())
      if (!isBusy(thread) && this.threads.delete(thread)) this.changed();
  }

  /** After a move. `locate` gives the node of each address. */
  relocate(locate: (addresses: number[]) => ArrayLike<number> | undefined, only?: JobThread): void {
    for (const thread of only ? [only] : [...this.threads.keys()]) {
      const { byAddress = [], batches = [] } = this.threads.get(thread) ?? {};
      const nodes = byAddress.length > 0 ? locate(byAddress.map(({ address }) => address)) : undefined;
      const hasMoved = ({ node }: LocatedSample, index: number): boolean =>
        nodes![index]! >= 0 && nodes![index] !== node;
      if (!nodes || !byAddress.some(hasMoved)) continue;
      byAddress.forEach((sample, index) => hasMoved(sample, index) && (sample.node = nodes[index]!));
      this.threads.set(thread, new OwnSamples(batches, byAddress));
      this.version++;
    }
  }

  of(thread: JobThread): OwnSamples | undefined {
    return this.threads.get(thread);
  }

  in(range: Range): readonly LocatedSample[] {
    return within(this.byAddress, range);
  }

  countIn({ start, end }: Range): number {
    return placeOf(this.byAddress, end) - placeOf(this.byAddress, start);
  }

  isKnown(thread: JobThread): boolean {
    const batches = this.threads.get(thread)?.batches.length ?? 0;
    if (!this.comeInBursts) return batches >= LEAST_BATCHES;
    return batches >= (this.slicesOf(thread) === undefined && !this.isTrickling(thread) ? 2 : KEPT_BATCHES);
  }

  /** For a continuous source. A thread that has had no samples while others have will not get enough. */
  isBecomingKnown(thread: JobThread): boolean {
    return !this.isKnown(thread) && (this.threads.has(thread) || this.threads.size === 0);
  }

  knowsAnyBut(thread: JobThread): boolean {
    for (const other of this.threads.keys()) if (other !== thread && this.isKnown(other)) return true;
    return false;
  }

  /** Whether it reaches memory too often to pass for a thread without any, and has not yet shown where. */
  isTrickling(thread: JobThread): boolean {
    const { batches = [], byAddress = [] } = this.threads.get(thread) ?? {};
    const { length } = byAddress;
    const willHaveEnough = length * KEPT_BATCHES >= LEAST_SAMPLES * batches.length;
    return batches.length < KEPT_BATCHES && length < 2 * LEAST_SAMPLES && willHaveEnough;
  }

  /** Whether the order of its samples in one region tells if that is its own. */
  isTelling(thread: JobThread): boolean {
    return this.isKnown(thread) && (this.slicesOf(thread) === undefined || this.hasOwnData(thread));
  }

  hasFew(thread: JobThread): boolean {
    return (this.threads.get(thread)?.byAddress.length ?? 0) < LEAST_SAMPLES;
  }

  hasOwnData(thread: JobThread): boolean {
    if (!this.isKnown(thread) || this.hasFew(thread)) return false;
    this.owners ??= privateUsers(
      this.byAddress,
      (user) => user,
      (user) => this.slicesOf(user),
      this.lastOwners,
    );
    return this.owners.has(thread);
  }

  /** The same for all threads that share their data. Undefined for one that is not known to. */
  groupOf(thread: JobThread): number | undefined {
    return this.threads.size < 2 ? undefined : this.sharers.get(thread);
  }

  get sharers(): ReadonlyMap<JobThread, number> {
    if (this.groups) return this.groups;
    const sharers = new Set(
      [...this.threads.keys()].filter(
        (thread) => this.isKnown(thread) && !this.hasFew(thread) && !this.hasOwnData(thread),
      ),
    );
    return (this.groups = sharingGroups(sharers.size > 1 ? this.byAddress : [], (thread) =>
      sharers.has(thread),
    ));
  }

  private slicesOf(thread: JobThread): number | undefined {
    return this.comeInBursts ? this.threads.get(thread)?.slices : undefined;
  }

  private changed(): void {
    this.version++;
    // The samples of a process's only busy thread cannot show that its data is private.
    if (this.owners) this.lastOwners = this.owners.size > 1 ? this.owners : undefined;
    this.sorted = this.owners = this.groups = undefined;
  }

  /** Each thread's are in order already, and the sort only has to merge them. */
  get byAddress(): readonly LocatedSample[] {
    return (this.sorted ??= ([] as LocatedSample[])
      .concat(...[...this.threads.values()].map(({ byAddress }) => byAddress))
      .sort((a, b) => a.address - b.address));
  }
}
