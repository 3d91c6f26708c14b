import type { Host } from '../host/host.js';

/** Caps the bytes that are moved in a second. Idle time is not saved up. */
export class RateLimit {
  private freeAt = -Infinity;

  constructor(
    private readonly host: Host,
    readonly bytesPerSecond: number,
    private readonly signal: AbortSignal,
  ) {}

  /** Resolves when the moves before this one have been paid for. */
  async spend(bytes: number): Promise<void> {
    const now = this.host.now();
    const startAt = Math.max(now, this.freeAt);
    this.freeAt = startAt + bytes / this.bytesPerSecond;
    if (startAt > now) await this.host.sleep(startAt - now, this.signal);
  }
}
