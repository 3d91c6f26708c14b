// What the search believes about machines. Its unit is the fraction of one thread's time, and a thread's hunger is the
// share that it would spend waiting for idle, local memory. These are round figures: they only have to order its choices.
import { sum } from '../../util/collections.js';
import { MIB } from '../../util/units.js';
import type { Domain, Thread } from '../contract.js';

/** How a policy sees a thread. */
export interface Appetite {
  /** From 0 to 1. */
  readonly hunger: number;
  /** The time in which a move of this thread must repay its price. */
  readonly horizonSeconds: number;
  /** By how much `hunger` may be off. A move must then gain more. */
  readonly doubt?: number;
  /** For the user, if it moves to ease contention. */
  readonly reason?: string;
}

export type AppetiteOf = (thread: Thread) => Appetite;

/** How much longer a miss takes, in multiples of an idle miss, when every core of a node waits for its controller. */
const CONTROLLER = 2;
/** The same for a cache that has 2 MiB for each thread that waits. */
const CACHE = { cost: 0.5, bytes: 2 * MIB };
/** The same for each 10 of distance beyond local. Firmware overstates it. */
const DISTANCE = { cost: 0.5, local: 10, ifUnknown: 20 };

/** A split group's remote accesses cost so many times more: lines that its threads write go to and fro between the nodes. */
export const SPLIT_FACTOR = 8;

/** For each thread that lacks a core. It outweighs all else, so that no gain is bought with waiting for a CPU. */
export const OVERSUBSCRIPTION = 1e5;
/** The least gain for which a thread moves. A smaller one is within the error of the readings. */
export const LEAST_GAIN = 0.025;
/** The time that a moved thread needs to fill its new caches. */
const REFILL_SECONDS = 0.05;
/** The hunger that is assumed for other jobs' threads, which cannot be measured. */
export const OTHERS_HUNGER = 0.5;
/** Estimates take some programs for quiet that are not, so no hot memory is left remote for free. */
export const LEAST_HUNGER_IF_REMOTE = 0.4;

export const cacheWeight = (domains: readonly Domain[]): number =>
  (CACHE.cost * CACHE.bytes) / sum(domains, ({ cacheBytes, cores }) => cacheBytes || cores * CACHE.bytes);

export const controllerWeight = (domains: readonly Domain[]): number =>
  CONTROLLER / sum(domains, ({ cores }) => cores);

export const distanceWeight = (distance = DISTANCE.ifUnknown): number =>
  DISTANCE.cost * Math.max(0, distance / DISTANCE.local - 1);

/** What it must gain to leave its domain. One that has only just come there goes before one that was placed. */
export const inertiaOf = ({ placed }: Thread, { doubt = 0, horizonSeconds }: Appetite): number =>
  LEAST_GAIN + doubt + (placed ? REFILL_SECONDS / horizonSeconds : 0);

export const expecting = (what: string, gain: number): string =>
  `${what}, expected to save ${Math.round(100 * gain)}% of one thread's time`;
