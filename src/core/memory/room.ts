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

  /** Marks a node as full after a move to it has failed, so that the job's other processes do not try too. */
  close(node: number): void {
    this.closedUntil.set(node, this.host.now() + CLOSED_SECONDS);
  }
}
