// The recent address samples of one process's threads.
import type { JobThread } from '../host/host.js';
import type { Range } from '../host/memory.js';
import { addTo, firstIndexWhere } from '../util/collections.js';
import { LEAST_SAMPLES, privateUsers, sharingGroups } from './sharing.js';

// Some at a time, because two threads that sweep one array are at different places at any one moment.
const SAMPLES_PER_BATCH = 32;
const SECONDS_BETWEEN_BATCHES = 0.4;
const KEPT_BATCHES = 8;
const LEAST_BATCHES = 3;
/** Of a thread that never comes back to what it was seen to use: a run for each array of a loop. */
const MOST_RUNS_OF_SLICES = 3;

export interface LocatedSample {
  readonly thread: JobThread;
  readonly address: number;
  readonly at: number;
  node: number;
}

/** One thread's. It is replaced when they change, so what is derived from it can be kept with it. */
export class OwnSamples {
  readonly byAddress: readonly LocatedSample[];
  readonly countsByNode = new Map<number, number>();
  /**
   * Whether the latest batch lies among the earlier ones, which then show all that it uses. A turn sees only a slice of a
   * long sweep, and a few slices of one shared array look like data of its own.
   */
  readonly hasComeRound: boolean;

  constructor(readonly batches: readonly { at: number; samples: LocatedSample[] }[]) {
    this.byAddress = batches.flatMap(({ samples }) => samples).sort((a, b) => a.address - b.address);
    for (const { node } of this.byAddress) addTo(this.countsByNode, node, 1);
    const { at, samples } = batches.at(-1)!;
    const runs = this.byAddress.filter(
      (sample, index) => sample.at === at && this.byAddress[index - 1]?.at !== at,
    );
    this.hasComeRound =
      batches.length > 1 && (samples.length < LEAST_SAMPLES || runs.length >= samples.length / 4);
  }
}

export function within(sorted: readonly LocatedSample[], { start, end }: Range): readonly LocatedSample[] {
  const placeOf = (bound: number): number => firstIndexWhere(sorted, ({ address }) => address >= bound);
  return sorted.slice(placeOf(start), placeOf(end));
}

export class ThreadSamples {
  /** Changes whenever they do. */
  version = 0;
  private readonly threads = new Map<JobThread, OwnSamples>();
  private readonly cameRound = new WeakSet<JobThread>();
  private sorted: readonly LocatedSample[] | undefined;
  private owners: Set<JobThread> | undefined;
  private groups: Map<JobThread, number> | undefined;

  constructor(private readonly comeInTurns = false) {}

  add(thread: JobThread, samples: readonly Pick<LocatedSample, 'address' | 'node'>[], now: number): void {
    const batches = this.threads.get(thread)?.batches ?? [];
    if (now - (batches.at(-1)?.at ?? -Infinity) < SECONDS_BETWEEN_BATCHES) return;
    const step = Math.ceil(samples.length / SAMPLES_PER_BATCH);
    const kept = samples
      .filter((_, index) => index % step === 0)
      .map(({ address, node }) => ({ thread, address, node, at: now }));
    const own = new OwnSamples([...batches, { at: now, samples: kept }].slice(-KEPT_BATCHES));
    this.threads.set(thread, own);
    if (own.hasComeRound) this.cameRound.add(thread);
    else if (batches.length === 0) this.cameRound.delete(thread);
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
      this.threads.set(thread, new OwnSamples(batches));
      this.version++;
    }
  }

  of(thread: JobThread): OwnSamples | undefined {
    return this.threads.get(thread);
  }

  in(range: Range): readonly LocatedSample[] {
    return within(this.byAddress, range);
  }

  isKnown(thread: JobThread): boolean {
    const batches = this.threads.get(thread)?.batches ?? [];
    if (!this.comeInTurns) return batches.length >= LEAST_BATCHES;
    return this.cameRound.has(thread) || batches.length === KEPT_BATCHES;
  }

  hasFew(thread: JobThread): boolean {
    return (this.threads.get(thread)?.byAddress.length ?? 0) < LEAST_SAMPLES;
  }

  hasOwnData(thread: JobThread): boolean {
    if (!this.isKnown(thread) || this.hasFew(thread)) return false;
    const mostRunsOf = (user: JobThread): number =>
      this.comeInTurns && !this.cameRound.has(user) ? MOST_RUNS_OF_SLICES : Infinity;
    return (this.owners ??= privateUsers(this.byAddress, (user) => user, mostRunsOf)).has(thread);
  }

  /** The same for all threads that share their data. Undefined for one that is not known to. */
  groupOf(thread: JobThread): number | undefined {
    return this.threads.size < 2 ? undefined : this.sharers.get(thread);
  }

  get sharers(): ReadonlyMap<JobThread, number> {
    const isSharer = (thread: JobThread): boolean =>
      this.isKnown(thread) && !this.hasFew(thread) && !this.hasOwnData(thread);
    return (this.groups ??= sharingGroups(this.byAddress, isSharer));
  }

  /** The nodes whose threads have had their parts of a range to themselves since some time. */
  privateNodesIn(
    range: Range,
    since: number,
    nodeOf: (thread: JobThread) => number | undefined,
  ): Set<number | undefined> {
    return privateUsers(
      this.in(range).filter(({ at }) => at > since),
      nodeOf,
    );
  }

  private changed(): void {
    this.version++;
    this.sorted = this.owners = this.groups = undefined;
  }

  /** Each thread's are in order already, and the sort only has to merge them. */
  private get byAddress(): readonly LocatedSample[] {
    return (this.sorted ??= ([] as LocatedSample[])
      .concat(...[...this.threads.values()].map(({ byAddress }) => byAddress))
      .sort((a, b) => a.address - b.address));
  }
}
