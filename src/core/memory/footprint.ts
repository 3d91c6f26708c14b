import { median } from '../../util/collections.js';
import { MIB } from '../../util/units.js';

const agree = (a: number, b: number): boolean =>
  Math.abs(a - b) < MIB || Math.max(a, b) < 1.5 * Math.min(a, b);

/** Turns windows of referenced bytes into an estimate that no single window can set or change. */
export class FootprintEstimate {
  bytes: number | undefined;
  /** Consecutive windows that have agreed with the estimate. */
  confirmations = 0;
  private windows: number[] = [];

  add(referencedBytes: number): void {
    this.windows = [...this.windows, referencedBytes].slice(-3);
    const [first, second, third] = this.windows;
    if (second === undefined || (third === undefined && !agree(first!, second))) return;

    // A window is cut short more easily than inflated, so of two that agree the larger is taken.
    const candidate = third === undefined ? Math.max(first!, second) : median(this.windows);
    if (this.bytes === undefined || !agree(candidate, this.bytes)) {
      this.bytes = candidate;
      this.confirmations = 0;
    } else {
      this.confirmations = agree(referencedBytes, this.bytes) ? this.confirmations + 1 : 0;
    }
  }
}
