import { SAMPLE_SECONDS, SAMPLING_SHARE } from '../../memory.js';

const SAMPLES_PER_SECOND = SAMPLING_SHARE / SAMPLE_SECONDS;
/** Enough that a stream does not run out between two reads. */
const MOST_UNUSED = Math.floor(2 * SAMPLES_PER_SECOND);

/** The samples that one stream may take. The kernel stops it when they are used up, whatever its period. */
export class Allowance {
  private unused = 0;
  private grantedUntil = -Infinity;

  /** How many more it may have, now that it has taken these. */
  renew(taken: number, now: number): number {
    this.unused = Math.max(0, this.unused - taken);
    this.grantedUntil = Math.max(this.grantedUntil, now - MOST_UNUSED / SAMPLES_PER_SECOND);
    const earned = Math.floor((now - this.grantedUntil) * SAMPLES_PER_SECOND);
    const more = Math.min(earned, MOST_UNUSED - this.unused);
    this.grantedUntil += more / SAMPLES_PER_SECOND;
    this.unused += more;
    return more;
  }
}
