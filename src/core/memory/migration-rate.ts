import type { Host } from '../../host/host.js';
import { ASSUMED_MIGRATION, NEGLIGIBLE_BYTES } from '../tunables.js';

/** Measures how fast pages move, and holds that to the user's cap. */
export class MigrationRate {
  private freeAt = -Infinity;
  private bytes = ASSUMED_MIGRATION.bytes;
  private seconds = ASSUMED_MIGRATION.bytes / ASSUMED_MIGRATION.bytesPerSecond;
  private calls = 0;
  private countedUntil = 0;

  constructor(
    private readonly host: Host,
    private readonly cap: number,
    private readonly signal: AbortSignal,
  ) {}

  get bytesPerSecond(): number {
    return Math.min(this.cap, this.bytes / this.seconds);
  }

  /** Resolves when the cap allows so many more bytes. Idle time is not saved up. */
  async spend(bytes: number): Promise<void> {
    const now = this.host.now();
    const startAt = Math.max(now, this.freeAt);
    this.freeAt = startAt + bytes / this.cap;
    // A timer has no finer steps.
    if (startAt > now + 0.001) await this.host.sleep(startAt - now, this.signal);
  }

  /** Lets the supervisor's other work go first. */
  yield(): Promise<void> {
    return this.host.sleep(0, this.signal);
  }

  /** Times a call that moves so many bytes. Calls that overlap share their time, and a small one is all overhead. */
  async measure<T>(bytes: number, call: () => Promise<T>): Promise<T> {
    if (bytes < NEGLIGIBLE_BYTES) return call();
    if (this.calls++ === 0) this.countedUntil = this.host.now();
    const result = await call();
    this.calls--;
    this.bytes += bytes;
    this.seconds += this.host.now() - this.countedUntil;
    this.countedUntil = this.host.now();
    return result;
  }
}
