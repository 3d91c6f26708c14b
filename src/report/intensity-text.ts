import type { Snapshot } from '../policy/contract.js';

const round = (value: number): string => (value >= 10 ? value.toFixed(0) : String(Number(value.toFixed(2))));

/** A footprint is an estimate, and is never worded as a miss rate. */
export function describeIntensity(source: Snapshot['source'], low: number, high = low): string {
  const amount = round(low) === round(high) ? round(low) : `${round(low)} to ${round(high)}`;
  return source === 'counters'
    ? `${amount} misses per 1000 instructions`
    : `footprint ${amount} times the cache share`;
}
