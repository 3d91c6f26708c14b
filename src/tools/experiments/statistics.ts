// Intervals for a ratio of two sets of run times. `alpha` is the chance that an interval misses.
import { ascending, mean, sum } from '../../util/collections.js';

export interface Estimate {
  readonly value: number;
  /** Null where there are too few runs for an interval. */
  readonly low: number | null;
  readonly high: number | null;
}

export function variance(values: readonly number[]): number {
  const centre = mean(values);
  return sum(values, (value) => (value - centre) ** 2) / (values.length - 1);
}

/** The chance that Student's t is within ±`t`, for whole degrees of freedom (Abramowitz and Stegun, 26.7.3 and 4). */
function tWithin(t: number, freedom: number): number {
  const angle = Math.atan(t / Math.sqrt(freedom));
  const isOdd = freedom % 2 === 1;
  let series = 0;
  for (let power = Number(isOdd), term = Math.cos(angle) ** power; power <= freedom - 2; power += 2) {
    series += term;
    term *= (Math.cos(angle) ** 2 * (power + 1)) / (power + 2);
  }
  return isOdd ? (2 / Math.PI) * (angle + Math.sin(angle) * series) : Math.sin(angle) * series;
}

export function tQuantile(alpha: number, freedom: number): number {
  let [low, high] = [0, 1e6];
  for (let step = 0; step < 60; step++) {
    const middle = (low + high) / 2;
    if (tWithin(middle, Math.max(1, Math.floor(freedom))) < 1 - alpha) low = middle;
    else high = middle;
  }
  return high;
}

const around = (value: number, logMargin: number): Estimate =>
  Number.isFinite(logMargin)
    ? { value, low: value / Math.exp(logMargin), high: value * Math.exp(logMargin) }
    : { value, low: null, high: null };

/** Welch's interval, on the logarithm of the ratio of the means. */
export function ratioOfMeans(times: readonly number[], base: readonly number[], alpha: number): Estimate {
  const parts = [times, base].map((values) => ({
    error: variance(values) / values.length / mean(values) ** 2,
    freedom: values.length - 1,
  }));
  const error = sum(parts, (part) => part.error);
  const freedom = error ** 2 / sum(parts, (part) => part.error ** 2 / part.freedom) || 1;
  return around(mean(times) / mean(base), tQuantile(alpha, freedom + 1e-9) * Math.sqrt(error));
}

/** The least k for which it is unlikely that the k longest of all runs are among these `own` by chance. */
function unlikelyStreak(own: number, others: number, alpha: number): number {
  let chance = 1;
  for (let streak = 1; streak <= own; streak++) {
    chance *= (own - streak + 1) / (own + others - streak + 1);
    if (chance <= alpha / 2) return streak;
  }
  return Infinity;
}

/** Inverts the rank test of which arm has the longest runs. It assumes no shape of the spread, only that an arm scales it. */
export function ratioOfWorst(times: readonly number[], base: readonly number[], alpha: number): Estimate {
  const [own, other] = [times.toSorted(ascending), base.toSorted(ascending)];
  const ownBound = own[own.length - unlikelyStreak(own.length, other.length, alpha)];
  const otherBound = other[other.length - unlikelyStreak(other.length, own.length, alpha)];
  const value = own.at(-1)! / other.at(-1)!;
  if (ownBound === undefined || otherBound === undefined) return { value, low: null, high: null };
  return { value, low: ownBound / other.at(-1)!, high: own.at(-1)! / otherBound };
}

const RUNS_FOR_KURTOSIS = 5;
// A few runs seldom show the tail that there is, so one is assumed. A normal spread has 3, an exponential one 9.
const LEAST_KURTOSIS = 6;

/** After Bonett (2006): the margin grows with the kurtosis, because run times have long tails. */
export function ratioOfDeviations(
  times: readonly number[],
  base: readonly number[],
  alpha: number,
): Estimate {
  const arms = [times, base];
  const value = Math.sqrt(variance(times) / variance(base));
  if (arms.some(({ length }) => length < RUNS_FOR_KURTOSIS) || !(value > 0 && value < Infinity))
    return around(value, NaN);
  // Each arm is scaled by its own deviation, so that a real difference is not taken for a long tail.
  const fourthPowers = arms.flatMap((values) => {
    const cut = Math.floor(values.length / (2 * Math.sqrt(values.length - 4)));
    const centre = mean(values.toSorted(ascending).slice(cut, values.length - cut));
    const spread = (variance(values) * (values.length - 1)) / values.length;
    return values.map((time) => (time - centre) ** 4 / spread ** 2);
  });
  const kurtosis = Math.max(LEAST_KURTOSIS, mean(fourthPowers));
  const error = sum(arms, ({ length }) => (kurtosis - (length - 3) / length) / (length - 1));
  return around(value, (tQuantile(alpha, times.length + base.length - 2) * Math.sqrt(error)) / 2);
}
