// The policy's beliefs about machines. They are round figures: only the order of its choices depends on them much.
import type { Domain } from 'dino-numa';

/** What a miss takes longer, in idle misses, when every core of a node waits for its controller. */
const CONTROLLER = 2;
/** The same for a cache that has 2 MiB for each thread that waits. */
const CACHE = { cost: 0.5, bytes: 2 * 2 ** 20 };
/** The same for each 10 of distance beyond local. Firmware overstates it. */
const DISTANCE = { cost: 0.5, local: 10, ifUnknown: 20 };

/** To fill the caches of a new core. */
export const REFILL_SECONDS = 0.05;
const TIMES_TO_REPAY = 4;
/** A smaller gain may be none, as far as readings and these figures go. */
export const LEAST_GAIN = 0.05;
/** Threads whose hunger is closer than this are alike, as far as the source can tell. */
export const RESOLUTION = { counters: 0.1, footprint: 0.25 };

export function total<T>(items: Iterable<T>, valueOf: (item: T) => number): number {
  let sum = 0;
  for (const item of items) sum += valueOf(item);
  return sum;
}

export const cacheWeight = (domains: readonly Domain[]): number =>
  (CACHE.cost * CACHE.bytes) / total(domains, ({ cacheBytes, cores }) => cacheBytes || cores * CACHE.bytes);

export const controllerWeight = (domains: readonly Domain[]): number =>
  CONTROLLER / total(domains, ({ cores }) => cores);

export const distanceWeight = (distance = DISTANCE.ifUnknown): number =>
  DISTANCE.cost * Math.max(0, distance / DISTANCE.local - 1);

/** Above 0 for a change that repays its price. */
export const worthOf = (gain: number, lastedSeconds: number, priceSeconds: number): number =>
  gain * lastedSeconds - TIMES_TO_REPAY * priceSeconds;

export const expecting = (what: string, gain: number): string =>
  `${what}, expected to save ${Math.round(100 * gain)}% of one thread's time`;
