import type { Host } from '../../host/host.js';

/** Huge pages come free only as other memory does. */
const CLOSED_SECONDS = 600;

/** What each node can still take. */
export class Room {
  private readonly closedUntil = new Map<number, number>();

  constructor(private readonly host: Host) {}

  spareBytes(node: number): number {
    return this.host.now() < (this.closedUntil.get(node) ?? 0) ? 0 : this.host.memory.spareBytes(node);
  }

  /** For one that looked roomy and was not, so that the job's other processes need not each find that out. */
  close(node: number): void {
    this.closedUntil.set(node, this.host.now() + CLOSED_SECONDS);
  }
}
