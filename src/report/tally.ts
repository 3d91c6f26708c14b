import { addTo, minBy } from '../util/collections.js';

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

/** Amounts by key, over time. */
export class Tally<K> {
  private cells = new Map<number, Map<K, number>>();
  private width: number;

  constructor(private readonly clock: Clock) {
    this.width = clock.width;
  }

  addAt(seconds: number, key: K, amount: number): void {
    this.catchUp();
    this.addToCell(this.cells, Math.floor(seconds / this.width), key, amount);
  }

  /** Adds `rate` for each second from `from` to `to`. */
  addOver(from: number, to: number, key: K, rate = 1): void {
    this.catchUp();
    for (let cell = Math.floor(from / this.width); cell * this.width < to; cell++) {
      const seconds = Math.min(to, (cell + 1) * this.width) - Math.max(from, cell * this.width);
      if (seconds > 0) this.addToCell(this.cells, cell, key, rate * seconds);
    }
  }

  /** Those that hold anything, in order. `merged` neighbours make one. */
  buckets(merged = 1): Bucket<K>[] {
    this.catchUp();
    const width = this.width * merged;
    return [...this.merge(merged)]
      .sort(([a], [b]) => a - b)
      .map(([cell, amounts]) => ({
        from: cell * width,
        to: Math.min((cell + 1) * width, this.clock.seconds),
        amounts,
      }));
  }

  totals(): ReadonlyMap<K, number> {
    return this.merge(Infinity).get(0) ?? new Map();
  }

  private addToCell(cells: Map<number, Map<K, number>>, cell: number, key: K, amount: number): void {
    if (!cells.has(cell)) cells.set(cell, new Map());
    addTo(cells.get(cell)!, key, amount);
  }

  private merge(factor: number): Map<number, Map<K, number>> {
    const merged = new Map<number, Map<K, number>>();
    for (const [cell, amounts] of this.cells)
      for (const [key, amount] of amounts) this.addToCell(merged, Math.floor(cell / factor), key, amount);
    return merged;
  }

  private catchUp(): void {
    if (this.width === this.clock.width) return;
    this.cells = this.merge(this.clock.width / this.width);
    this.width = this.clock.width;
  }
}
