// Tells the pages of one process's threads apart, from their address samples.
//
// A few hundred samples of a large array rarely meet in one page, even if all threads read all of it. But their order
// shows it: sorted by address, a thread's samples form a few long runs if the data is its own, and lie between those
// of other threads if it is shared.
import type { JobThread } from '../host/host.js';
import type { Range } from '../host/memory.js';
import { addTo, getOrAdd, groupBy } from '../util/collections.js';

// Some at a time, because two threads that sweep one array are at different places at any one moment.
const SAMPLES_PER_BATCH = 32;
const SECONDS_BETWEEN_BATCHES = 0.5;
const KEPT_BATCHES = 8;
const LEAST_BATCHES = 3;
/** Fewer may form a run by chance. */
const LEAST_SAMPLES = 16;
/** Runs for each sample, up to which data is private. With two threads on one array it is a half. */
const PRIVATE_RUN_SHARE = 0.2;

export interface LocatedSample {
  readonly thread: JobThread;
  readonly address: number;
  readonly at: number;
  node: number;
}

/** The users whose samples form few runs. Each sample at an address that two users have is a run of its own. */
function privateUsers<User>(
  sorted: readonly LocatedSample[],
  userOf: (thread: JobThread) => User,
): Set<User> {
  const [samples, runs] = [new Map<User, number>(), new Map<User, number>()];
  let previous: User[] = [];
  for (const here of groupBy(sorted, ({ address }) => address).values()) {
    const users = groupBy(here, ({ thread }) => userOf(thread));
    for (const [user, { length }] of users) {
      addTo(samples, user, length);
      addTo(runs, user, users.size > 1 ? length : Number(!previous.includes(user)));
    }
    previous = [...users.keys()];
  }
  const isPrivate = (user: User): boolean =>
    samples.size === 1 ||
    (samples.get(user)! >= LEAST_SAMPLES && runs.get(user)! <= PRIVATE_RUN_SHARE * samples.get(user)!);
  return new Set([...samples.keys()].filter(isPrivate));
}

export class ThreadSamples {
  private readonly batches = new Map<JobThread, LocatedSample[][]>();
  private sorted: LocatedSample[] | undefined;
  private owners: Set<JobThread> | undefined;

  add(thread: JobThread, samples: readonly Pick<LocatedSample, 'address' | 'node'>[], now: number): void {
    const batches = getOrAdd(this.batches, thread, () => []);
    if (now - (batches.at(-1)?.[0]?.at ?? -Infinity) < SECONDS_BETWEEN_BATCHES) return;
    const step = Math.ceil(samples.length / SAMPLES_PER_BATCH);
    const kept = samples.flatMap(({ address, node }, index) =>
      index % step === 0 ? { thread, address, node, at: now } : [],
    );
    if (batches.push(kept) > KEPT_BATCHES) batches.shift();
    this.sorted = this.owners = undefined;
  }

  /** Forgets the threads that are no longer busy. */
  retain(isBusy: (thread: JobThread) => boolean): void {
    for (const thread of this.batches.keys()) {
      if (isBusy(thread)) continue;
      this.batches.delete(thread);
      this.sorted = this.owners = undefined;
    }
  }

  /** After a move. `locate` gives the node of each address. */
  relocate(locate: (addresses: number[]) => ArrayLike<number> | undefined): void {
    const samples = [...this.batches.values()].flat(2);
    const nodes = samples.length > 0 ? locate(samples.map(({ address }) => address)) : undefined;
    if (nodes)
      samples.forEach((sample, index) => (sample.node = nodes[index]! >= 0 ? nodes[index]! : sample.node));
  }

  /** How many threads have been seen in a range. */
  usersIn({ start, end }: Range): number {
    return new Set(
      this.byAddress().flatMap(({ thread, address }) => (start <= address && address < end ? thread : [])),
    ).size;
  }

  isKnown(thread: JobThread): boolean {
    return (this.batches.get(thread)?.length ?? 0) >= LEAST_BATCHES;
  }

  /** Undefined unless the thread is known to have data of its own. */
  ownSamplesOf(thread: JobThread): readonly LocatedSample[] | undefined {
    if (!this.isKnown(thread)) return undefined;
    this.owners ??= privateUsers(this.byAddress(), (user) => user);
    const samples = this.owners.has(thread) ? this.batches.get(thread)!.flat() : [];
    return samples.length >= LEAST_SAMPLES ? samples : undefined;
  }

  /** The nodes whose threads have had their parts of a range to themselves since some time. */
  privateNodesIn(
    { start, end }: Range,
    since: number,
    nodeOf: (thread: JobThread) => number | undefined,
  ): Set<number | undefined> {
    const inside = this.byAddress().filter(
      ({ address, at }) => start <= address && address < end && at > since,
    );
    return privateUsers(inside, nodeOf);
  }

  private byAddress(): LocatedSample[] {
    return (this.sorted ??= [...this.batches.values()].flat(2).sort((a, b) => a.address - b.address));
  }
}
