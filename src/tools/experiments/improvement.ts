import { ratioOfDeviations, ratioOfMeans, ratioOfWorst, type Estimate } from './statistics.js';

/** In percent of the baseline. Above 0 is better. */
export interface Improvement {
  readonly percent: number | null;
  readonly low: number | null;
  readonly high: number | null;
  readonly verdict: 'better' | 'worse' | 'no measurable difference' | 'too few runs';
}

/** The paper's three measures (section 5.2). */
export type Improvements = Record<'mean' | 'worstCase' | 'deviation', Improvement>;

export const ALPHA = 0.05;

function toImprovement({ value, low, high }: Estimate): Improvement {
  const percent = (ratio: number | null): number | null =>
    ratio !== null && Number.isFinite(ratio) ? 100 * (1 - ratio) : null;
  const verdict =
    low === null || high === null
      ? 'too few runs'
      : high < 1
        ? 'better'
        : low > 1
          ? 'worse'
          : 'no measurable difference';
  return { percent: percent(value), low: percent(high), high: percent(low), verdict };
}

/** The more `arms` are set against the baseline, the wider each interval, so that they hold together. */
export function improvementsOver(
  base: readonly number[],
  times: readonly number[],
  arms: number,
): Improvements {
  const by = (ratio: typeof ratioOfMeans): Improvement =>
    toImprovement(
      base.length > 0 && times.length > 0
        ? ratio(times, base, ALPHA / arms)
        : { value: NaN, low: null, high: null },
    );
  return { mean: by(ratioOfMeans), worstCase: by(ratioOfWorst), deviation: by(ratioOfDeviations) };
}
