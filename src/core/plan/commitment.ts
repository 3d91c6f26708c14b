// A change of node takes time, and the thread pays for it: it waits while each of its pages is copied. So the move
// stands until the pages have arrived, and then for as long as it needs to win that time back.

/** A move is taken to gain this fraction of the thread's time. The search makes none that it expects less of. */
const GAIN = 0.085;
/** Samples that find more pages come within this time. After it, those that are left are cold or cannot move. */
const LULL_SECONDS = 3;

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
    const arePagesComing = hasPagesAway && now < Math.max(this.since, movingUntil) + LULL_SECONDS;
    if (this.isUnderWay && !arePagesComing) this.paidAt = now + this.copySeconds / GAIN;
    return now >= this.paidAt ? 'paid' : undefined;
  }
}
