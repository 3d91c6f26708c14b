// Sharing that samples miss shows as pages that move to and fro. A block that is pulled back twice is frozen, for
// longer each time.
import type { JobThread } from '../../host/job.js';
import type { Range } from '../../host/memory.js';
import { MIB } from '../../util/units.js';
import { FREEZE_SECONDS } from '../tunables.js';

export const BLOCK_BYTES = 2 * MIB;
const REVERSALS_BEFORE_FREEZE = 2;
/** A block that has stayed put for this long, beyond any freeze, starts afresh. */
const FORGIVE_SECONDS = 600;

interface History {
  readonly pulledBy: JobThread;
  readonly node: number;
  readonly reversals: number;
  readonly frozenUntil: number;
}

/** For the blocks of one process. */
export class PingPong {
  private readonly histories = new Map<number, History>();
  private tidiedAt = 0;

  isFrozen({ start, end }: Range, now: number): boolean {
    for (let block = Math.floor(start / BLOCK_BYTES); block * BLOCK_BYTES < end; block++)
      if (now < (this.histories.get(block)?.frozenUntil ?? now)) return true;
    return false;
  }

  /** Returns whether that has frozen a block. */
  recordMove(moved: readonly Range[], thread: JobThread, node: number, now: number): boolean {
    this.tidy(now);
    let hasFrozen = false;
    for (const { start, end } of moved)
      for (let block = Math.floor(start / BLOCK_BYTES); block * BLOCK_BYTES < end; block++) {
        const last = this.histories.get(block);
        if (last?.node === node && last.frozenUntil >= now) continue;
        // Memory that follows its own thread to a new node is not being fought over.
        const isReversal = last !== undefined && last.pulledBy !== thread && last.node !== node;
        const reversals = (last?.reversals ?? 0) + Number(isReversal);
        const freezes = isReversal && reversals >= REVERSALS_BEFORE_FREEZE;
        const seconds = FREEZE_SECONDS.first * FREEZE_SECONDS.growth ** (reversals - REVERSALS_BEFORE_FREEZE);
        this.histories.set(block, {
          pulledBy: thread,
          node,
          reversals,
          frozenUntil: now + (freezes ? seconds : 0),
        });
        hasFrozen ||= freezes;
      }
    return hasFrozen;
  }

  private tidy(now: number): void {
    if (now - this.tidiedAt < FORGIVE_SECONDS) return;
    this.tidiedAt = now;
    for (const [block, { frozenUntil }] of this.histories)
      if (now - frozenUntil > FORGIVE_SECONDS) this.histories.delete(block);
  }
}
