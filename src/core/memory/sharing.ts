// What samples that are sorted by address say about the memory that they came from.
//
// A few hundred samples of a large array rarely meet in one page, even if all threads read all of it. But their order
// shows it: a thread's samples form a few long runs if the data is its own, and lie between those of other threads if
// it is shared.
import type { JobThread } from '../../host/job.js';
import { addTo, getOrAdd, median, sum } from '../../util/collections.js';
import { PRIVATE_RUN_SHARE } from '../tunables.js';

/** Fewer may form a run by chance. */
export const LEAST_SAMPLES = 16;
/** A gap of so many median gaps ends an extent. Among evenly spread samples, one gap in 256 is wider. */
const WIDEST_GAP = 8;
/** How often two threads' samples must lie side by side. Neighbouring arrays meet once. */
const MEETINGS_OF_SHARERS = 3;

interface Sample {
  readonly thread: JobThread;
  readonly address: number;
}

/** The users whose samples form few runs. Each sample at an address that two users have is a run of its own. */
export function privateUsers<User>(
  sorted: readonly Sample[],
  userOf: (thread: JobThread) => User,
  /** For a user whose samples come in clumps: how many of those there are. */
  clumpsOf: (user: User) => number | undefined = () => undefined,
  before?: ReadonlySet<User>,
): Set<User> {
  const counts = new Map<User, { samples: number; runs: number }>();
  let [lastThread, count] = [undefined as JobThread | undefined, { samples: 0, runs: 0 }];
  for (let from = 0, to = 0; from < sorted.length; from = to) {
    const first = sorted[from]!;
    let isMixed = false;
    for (to++; to < sorted.length && sorted[to]!.address === first.address; to++)
      isMixed ||= userOf(sorted[to]!.thread) !== userOf(first.thread);
    for (let at = from; at < to; at++) {
      const [{ thread }, before] = [sorted[at]!, count];
      if (thread !== lastThread) count = getOrAdd(counts, userOf(thread), () => ({ samples: 0, runs: 0 }));
      lastThread = thread;
      count.samples++;
      if (isMixed || count !== before) count.runs++;
    }
  }
  const owners = [...counts].filter(([user, { samples, runs }]) => {
    const share = before?.has(user) ? PRIVATE_RUN_SHARE.toStay : PRIVATE_RUN_SHARE.toBecome;
    return (
      counts.size === 1 ||
      (samples >= LEAST_SAMPLES && runs <= Math.max(1, share * (clumpsOf(user) ?? samples)))
    );
  });
  return new Set(owners.map(([user]) => user));
}

/** For each thread that shares data, the lowest id among those that it shares with, directly or through others. */
export function sharingGroups(
  sorted: readonly Sample[],
  isSharer: (thread: JobThread) => boolean,
): Map<JobThread, number> {
  const leaders = new Map<JobThread, JobThread>();
  const leaderOf = (thread: JobThread): JobThread =>
    leaders.has(thread) ? leaderOf(leaders.get(thread)!) : thread;
  const meetings = new Map<JobThread, Map<JobThread, number>>();
  for (let at = 1; at < sorted.length; at++) {
    const [a, b] = [sorted[at - 1]!.thread, sorted[at]!.thread];
    if (a === b || !isSharer(a) || !isSharer(b)) continue;
    const met = getOrAdd(meetings, a, () => new Map<JobThread, number>());
    addTo(met, b, 1);
    if (met.get(b) !== MEETINGS_OF_SHARERS) continue;
    const [first, second] = [leaderOf(a), leaderOf(b)].sort((x, y) => x.id - y.id) as [JobThread, JobThread];
    if (first !== second) leaders.set(second, first);
  }
  return new Map([...leaders.keys(), ...leaders.values()].map((thread) => [thread, leaderOf(thread).id]));
}

/**
 * The extents of one mapping in which several threads' samples lie between one another. A long run of one thread
 * ends an extent, and so does a gap that is wide for it: a table that all read is sampled more densely than what
 * lies beside it.
 */
export function sharedExtents<T extends Sample>(sorted: readonly T[]): (readonly T[])[] {
  const mixed: T[][] = [[]];
  for (let from = 0, to = 0; from < sorted.length; from = to) {
    while (sorted[to]?.thread === sorted[from]!.thread) to++;
    if (to - from >= LEAST_SAMPLES) mixed.push([]);
    else for (let at = from; at < to; at++) mixed.at(-1)!.push(sorted[at]!);
  }
  // Parts that lie side by side give each thread one run.
  const isShared = (extent: readonly T[]): boolean =>
    extent.length >= LEAST_SAMPLES &&
    extent.filter(({ thread }, at) => thread !== extent[at - 1]?.thread).length >
      2 * new Set(extent.map(({ thread }) => thread)).size;
  return mixed.filter(isShared).flatMap(splitAtHoles).filter(isShared);
}

function splitAtHoles<T extends Sample>(sorted: readonly T[]): T[][] {
  const gaps = sorted.map(({ address }, at) => address - (sorted[at - 1]?.address ?? address));
  const widest = 2 * WIDEST_GAP * median(gaps.filter((gap) => gap > 0));
  const pieces: T[][] = [];
  sorted.forEach((sample, at) =>
    at === 0 || gaps[at]! > widest ? pieces.push([sample]) : pieces.at(-1)!.push(sample),
  );
  return pieces;
}

/** The extents that the samples cover, and the bytes of those without the holes between them. */
export function coverageOf(sorted: readonly Sample[]): { bytes: number; extents: number } {
  const gaps: number[] = [];
  for (let at = 1; at < sorted.length; at++) {
    const gap = sorted[at]!.address - sorted[at - 1]!.address;
    if (gap > 0) gaps.push(gap);
  }
  if (gaps.length === 0) return { bytes: 0, extents: 1 };
  const widest = WIDEST_GAP * median(gaps);
  const inside = gaps.filter((gap) => gap <= widest);
  // Each extent reaches a little beyond its outer samples.
  return {
    bytes: (sum(inside, Number) * (gaps.length + 1)) / inside.length,
    extents: 1 + gaps.length - inside.length,
  };
}
