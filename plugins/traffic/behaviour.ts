import type { Snapshot, Thread } from 'dino-numa';

export interface Behaviour {
  /** The mean since it began. */
  hunger: number;
  readings: number;
  since: number;
  /** Of its readings round that mean. It outlasts a change, since a thread that has changed may change again. */
  variance: number;
  /** By how much the mean may be off. */
  doubt: number;
}

/** At the devil threshold, a thread computes this many times as long as it waits for memory. */
const ODDS_AT_THRESHOLD = 4;
/** A footprint says whether a thread misses the cache, not how often. */
const MOST_HUNGER_BY_FOOTPRINT = 0.5;
/** So many readings make up the mean, so that it follows a slow drift. */
const MEMORY_READINGS = 120;
/** How far from the mean most of a class window must be, on one side: in hunger, and in the thread's own deviations. */
const CHANGE = { least: 0.25, deviations: 2 };

function hungerOf(intensity: number, thread: Thread, { source, classes }: Snapshot): number {
  const times = intensity / classes.devil || 0;
  if (source === 'footprint' && thread.farShare === undefined)
    return MOST_HUNGER_BY_FOOTPRINT * Math.max(0, 1 - 0.5 / times);
  return 1 - ODDS_AT_THRESHOLD / (times + ODDS_AT_THRESHOLD);
}

const hungersOf = (thread: Thread, snapshot: Snapshot): number[] =>
  thread.history.map((reading) => hungerOf(reading, thread, snapshot));

/** How hungry each thread is, and since when. Phases that come and go are averaged, and an unusual, lasting change starts afresh. */
export class Behaviours {
  private readonly known = new Map<number, Behaviour>();

  update(snapshot: Snapshot): ReadonlyMap<number, Behaviour> {
    const { known } = this;
    const { threads } = snapshot;
    for (const thread of threads) known.set(thread.id, follow(known.get(thread.id), thread, snapshot));
    if (known.size > threads.length) {
      const present = new Set(threads.map(({ id }) => id));
      for (const id of known.keys()) if (!present.has(id)) known.delete(id);
    }
    return known;
  }
}

const meanOf = (values: readonly number[]): number => values.reduce((a, b) => a + b) / values.length;

function begin(hungers: readonly number[], leastVariance: number, { seconds }: Snapshot): Behaviour {
  const readings = hungers.length;
  const hunger = meanOf(hungers);
  const variance = Math.max(leastVariance, meanOf(hungers.map((one) => (one - hunger) ** 2)));
  // A reading stands for a second, or for more.
  return { hunger, readings, since: seconds - readings, variance, doubt: Math.sqrt(variance) };
}

function follow(known: Behaviour | undefined, thread: Thread, snapshot: Snapshot): Behaviour {
  if (!known) return begin(hungersOf(thread, snapshot), 0, snapshot);

  const { votes } = snapshot.classes;
  const deviation = hungerOf(thread.intensity, thread, snapshot) - known.hunger;
  const margin = Math.max(CHANGE.least, CHANGE.deviations * Math.sqrt(known.variance));
  if (Math.abs(deviation) > margin) {
    const changed = hungersOf(thread, snapshot).filter(
      (hunger) => (hunger - known.hunger) * Math.sign(deviation) > margin,
    );
    if (changed.length >= votes) return begin(changed, Math.max(known.variance, deviation ** 2), snapshot);
  }
  known.readings = Math.min(known.readings + 1, MEMORY_READINGS);
  known.hunger += deviation / known.readings;
  known.variance += (deviation ** 2 - known.variance) / MEMORY_READINGS;
  // Readings are autocorrelated: count `votes` readings as one sample.
  known.doubt = Math.sqrt(known.variance * Math.min(1, votes / known.readings));
  return known;
}
