import { farShareOfIntensity } from '../../core/memory/far-share.js';
import type { Snapshot } from '../../policy/contract.js';

const round = (value: number): string => (value >= 10 ? value.toFixed(0) : String(Number(value.toFixed(2))));

function span(values: readonly number[], format: (value: number) => string): string {
  const [low, high] = [Math.min(...values), Math.max(...values)].map(format);
  return low === high ? low! : `${low} to ${high}`;
}

/** An estimate is never worded as a miss rate. */
export function describeIntensity(
  source: Snapshot['source'],
  readings: readonly { intensity: number | null; farShare?: number | null }[],
): string {
  const shares = readings.flatMap(({ farShare }) => farShare ?? []);
  const others = readings.filter(({ farShare }) => farShare == null);
  if (shares.length > 0) {
    const time = `${span(shares, (share) => (100 * share).toFixed(0))}% of the time beyond the cache`;
    return others.length > 0 ? `${time}, or ${describeIntensity(source, others)}` : time;
  }
  const amount = span(
    readings.map(({ intensity }) => intensity!),
    round,
  );
  return source === 'counters'
    ? `${amount} misses per 1000 instructions`
    : `footprint ${amount} times the cache share`;
}

/** In the unit of `describeIntensity`. An estimate from register samples is kept on the footprint's scale. */
export const shownIntensity = (intensity: number, estimate: string | null | undefined): number =>
  estimate === 'registers' ? 100 * farShareOfIntensity(intensity) : intensity;
