import { addTo, getOrAdd, minBy, sum } from '../../util/collections.js';

const MAX_BUCKETS = 240;
const FIRST_WIDTH_SECONDS = 0.25;

/** Cuts a run of unknown length into a bounded number of buckets, whose width doubles as it grows. */
export class Clock {
  width = FIRST_WIDTH_SECONDS;
  seconds = 0;

  advanceTo(seconds: number): void {
    this.seconds = seconds;
    while (seconds >= this.width * MAX_BUCKETS) this.width *= 2;
  }
}

export interface Bucket<K> {
  readonly from: number;
  readonly to: number;
  readonly amounts: ReadonlyMap<K, number>;
}

export const largest = <K>(amounts: ReadonlyMap<K, number>): K | undefined =>
  minBy(amounts, ([, amount]) => -amount)?.[0];

function merge(amounts: ReadonlyMap<number, number>, neighbours: number): Map<number, number> {
  const merged = new Map<number, number>();
  for (const [cell, amount] of amounts) addTo(merged, Math.floor(cell / neighbours), amount);
  return merged;
}

/** Amounts by key, over time. */
export class Tally<K> {
  /** By key and then by bucket, because each of thousands of processes has one of these, with few keys. */
  private readonly amounts = new Map<K, Map<number, number>>();
  private width: number;

  constructor(private readonly clock: Clock) {
    this.width = clock.width;
  }

  addAt(seconds: number, key: K, amount: number): void {
    addTo(this.amountsOf(key), Math.floor(seconds / this.width), amount);
  }

  /** Adds `rate` for each second from `from` to `to`. */
  addOver(from: number, to: number, key: K, rate = 1): void {
    const amounts = this.amountsOf(key);
    for (let cell = Math.floor(from / this.width); cell * this.width < to; cell++) {
      const seconds = Math.min(to, (cell + 1) * this.width) - Math.max(from, cell * this.width);
      if (seconds > 0) addTo(amounts, cell, rate * seconds);
    }
  }

  /** Those that hold anything, in order. `merged` neighbours make one. */
  buckets(merged = 1): Bucket<K>[] {
    this.catchUp();
    const width = this.width * merged;
    const cells = new Map<number, Map<K, number>>();
    for (const [key, amounts] of this.amounts)
      for (const [cell, amount] of merge(amounts, merged))
        getOrAdd(cells, cell, () => new Map<K, number>()).set(key, amount);
    return [...cells]
      .sort(([a], [b]) => a - b)
      .map(([cell, amounts]) => ({
        from: cell * width,
        to: Math.min((cell + 1) * width, this.clock.seconds),
        amounts,
      }));
  }

  totals(): ReadonlyMap<K, number> {
    const filled = [...this.amounts].filter(([, { size }]) => size > 0);
    return new Map(filled.map(([key, amounts]) => [key, sum(amounts.values(), Number)]));
  }

  private amountsOf(key: K): Map<number, number> {
    this.catchUp();
    return getOrAdd(this.amounts, key, () => new Map<number, number>());
  }

  private catchUp(): void {
    if (this.width === this.clock.width) return;
    for (const [key, amounts] of this.amounts)
      this.amounts.set(key, merge(amounts, this.clock.width / this.width));
    this.width = this.clock.width;
  }
}
