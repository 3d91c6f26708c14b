// A change of node takes time, and the thread pays for it: it waits while each of its pages is copied. So the move
// stands until the pages have arrived, and then for as long as it needs to win that time back.
import { ARRIVAL_LULL_SECONDS, LEAST_GAIN_OF_MOVE } from '../tunables.js';

export class Commitment {
  private paidAt = Infinity;

  /** `copySeconds` is the time that its pages take at the measured rate. */
  constructor(
    private readonly since: number,
    private readonly copySeconds: number,
  ) {}

  get isUnderWay(): boolean {
    return this.paidAt === Infinity;
  }

  /** `movingUntil` is when pages of its process last moved. */
  update(now: number, hasPagesAway: boolean, movingUntil: number): 'paid' | undefined {
    const arePagesComing = hasPagesAway && now < Math.max(this.since, movingUntil) + ARRIVAL_LULL_SECONDS;
    if (this.isUnderWay && !arePagesComing) this.paidAt = now + this.copySeconds / LEAST_GAIN_OF_MOVE;
    return now >= this.paidAt ? 'paid' : undefined;
  }
}
