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
/** Before a thread may be taken away from the others on their evidence. */
const LEAST_SAMPLES = 24;
/** Runs for each sample, up to which data is private. With two threads on one array it is a half. */
const PRIVATE_RUN_SHARE = 0.2;

export interface LocatedSample {
  readonly thread: JobThread;
  readonly address: number;
  readonly node: number;
}

interface Batch {
  readonly at: number;
  readonly samples: readonly LocatedSample[];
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
  const isPrivate = (user: User): boolean => runs.get(user)! <= 1 + PRIVATE_RUN_SHARE * samples.get(user)!;
  return new Set([...samples.keys()].filter(isPrivate));
}

export class ThreadSamples {
  private readonly batches = new Map<JobThread, Batch[]>();
  private sorted: (LocatedSample & { at: number })[] | undefined;
  private owners: Set<JobThread> | undefined;

  add(thread: JobThread, samples: readonly LocatedSample[], now: number): void {
    const batches = getOrAdd(this.batches, thread, () => []);
    if (now - (batches.at(-1)?.at ?? -Infinity) < SECONDS_BETWEEN_BATCHES) return;
    const step = Math.ceil(samples.length / SAMPLES_PER_BATCH);
    if (batches.push({ at: now, samples: samples.filter((_, index) => index % step === 0) }) > KEPT_BATCHES)
      batches.shift();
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

  isKnown(thread: JobThread): boolean {
    return (this.batches.get(thread)?.length ?? 0) >= LEAST_BATCHES;
  }

  /** Undefined unless the thread is known to have data of its own. */
  ownSamplesOf(thread: JobThread): readonly LocatedSample[] | undefined {
    if (!this.isKnown(thread)) return undefined;
    this.owners ??= privateUsers(this.byAddress(), (user) => user);
    const samples = this.owners.has(thread)
      ? this.batches.get(thread)!.flatMap((batch) => batch.samples)
      : [];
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

  private byAddress(): (LocatedSample & { at: number })[] {
    return (this.sorted ??= [...this.batches.values()]
      .flatMap((batches) =>
        batches.flatMap(({ at, samples }) =>
          samples.map(({ thread, address, node }) => ({ thread, address, node, at })),
        ),
      )
      .sort((a, b) => a.address - b.address));
  }
}
