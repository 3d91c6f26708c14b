// Who uses which part of one process's memory, in blocks of 2 MiB, and which parts must not move.
//
// A sample claims its block for its thread. A block belongs to the nearest claim, so a window stops half-way
// to a thread on another node, and a block that two nodes have claimed is not moved at all. Sharing that the
// samples miss shows as ping-pong instead: a block that is pulled back twice is frozen, for longer each time.
import { getOrAdd } from '../util/collections.js';
import type { JobThread } from '../host/job.js';
import { MIB } from '../util/units.js';
import type { Range } from '../host/memory.js';

const BLOCK_BYTES = 2 * MIB;
export const CLAIM_SECONDS = 10;
/** How many blocks away a claim still counts. */
const CLAIM_REACH_BLOCKS = 16;
const REVERSALS_BEFORE_FREEZE = 2;
const FIRST_FREEZE_SECONDS = 30;
const FREEZE_GROWTH = 4;
// A block that has stayed put for this long, beyond any freeze, starts afresh.
const FORGIVE_SECONDS = 600;

interface Claim {
  readonly thread: JobThread;
  at: number;
}

const NO_CLAIMS: readonly Claim[] = [];

interface History {
  pulledBy: JobThread | undefined;
  node: number | undefined;
  reversals: number;
  frozenUntil: number;
}

const blockOf = (address: number): number => Math.floor(address / BLOCK_BYTES);

function blocksIn(ranges: readonly Range[]): Set<number> {
  const blocks = new Set<number>();
  for (const { start, end } of ranges)
    for (let block = blockOf(start); block * BLOCK_BYTES < end; block++) blocks.add(block);
  return blocks;
}

export class BlockOwners {
  private readonly claims = new Map<number, Claim[]>();
  private readonly histories = new Map<number, History>();
  private readonly inFlight = new Set<number>();
  private tidiedAt = -Infinity;

  /** `nodeOf` is asked at the time of use, so a thread that moves takes its claims along. */
  constructor(private readonly nodeOf: (thread: JobThread) => number | undefined) {}

  claim(thread: JobThread, address: number, now: number): void {
    this.tidy(now);
    const claims = this.claims.get(blockOf(address)) ?? NO_CLAIMS;
    // Nearly every sample only renews a claim.
    if (claims.length === 1 && claims[0]!.thread === thread) return void (claims[0]!.at = now);
    const node = this.nodeOf(thread);
    const isReplaced = (claim: Claim): boolean =>
      claim.thread === thread || (node !== undefined && this.nodeOf(claim.thread) === node);
    const others = claims.filter((claim) => !isReplaced(claim));
    this.claims.set(blockOf(address), [...others, { thread, at: now }]);
  }

  mayTake(address: number, node: number, now: number): boolean {
    const block = blockOf(address);
    if (this.inFlight.has(block) || now < (this.histories.get(block)?.frozenUntil ?? now)) return false;
    for (let distance = 0; distance <= CLAIM_REACH_BLOCKS; distance++) {
      const [below, above] = [
        this.verdictOn(block - distance, node, now),
        this.verdictOn(block + distance, node, now),
      ];
      if (below !== undefined || above !== undefined) return below !== false && above !== false;
    }
    return true;
  }

  /** The parts of the ranges that `node` may take. A page of `unitBytes` may be many blocks, and goes whole or not at all. */
  trim(ranges: readonly Range[], node: number, now: number, unitBytes: number): Range[] {
    const size = Math.max(unitBytes, BLOCK_BYTES);
    const verdicts = new Map<number, boolean>();
    const mayTakeAll = (start: number): boolean =>
      [...blocksIn([{ start, end: start + size }])].every((block) =>
        this.mayTake(block * BLOCK_BYTES, node, now),
      );
    const pieces: Range[] = [];
    for (const range of ranges) {
      for (let start = range.start, end; start < range.end; start = end) {
        const first = start - (start % size);
        end = Math.min(first + size, range.end);
        if (getOrAdd(verdicts, first, () => mayTakeAll(first))) pieces.push({ start, end });
      }
    }
    return pieces;
  }

  /** Keeps other windows out until the returned function is called. */
  reserve(ranges: readonly Range[]): () => void {
    const blocks = blocksIn(ranges);
    for (const block of blocks) this.inFlight.add(block);
    return () => blocks.forEach((block) => this.inFlight.delete(block));
  }

  /** Returns whether that has frozen a block. */
  recordMove(moved: readonly Range[], thread: JobThread, node: number, now: number): boolean {
    let isPingPong = false;
    for (const block of blocksIn(moved)) {
      const history = this.historyOf(block);
      // Memory that follows its own thread to a new node is not being fought over.
      const isReversal =
        history.pulledBy !== undefined && history.pulledBy !== thread && history.node !== node;
      Object.assign(history, { pulledBy: thread, node, frozenUntil: now });
      if (isReversal && ++history.reversals >= REVERSALS_BEFORE_FREEZE) {
        history.frozenUntil =
          now + FIRST_FREEZE_SECONDS * FREEZE_GROWTH ** (history.reversals - REVERSALS_BEFORE_FREEZE);
        isPingPong = true;
      }
    }
    return isPingPong;
  }

  /** Whether all of a block's live claims are from this node. Undefined if it has none. */
  private verdictOn(block: number, node: number, now: number): boolean | undefined {
    let verdict: boolean | undefined;
    for (const { thread, at } of this.claims.get(block) ?? NO_CLAIMS) {
      const claimant = now - at < CLAIM_SECONDS ? this.nodeOf(thread) : undefined;
      if (claimant !== undefined) verdict = claimant === node && verdict !== false;
    }
    return verdict;
  }

  private historyOf(block: number): History {
    return getOrAdd(this.histories, block, () => ({
      pulledBy: undefined,
      node: undefined,
      reversals: 0,
      frozenUntil: 0,
    }));
  }

  private tidy(now: number): void {
    if (now - this.tidiedAt < CLAIM_SECONDS) return;
    this.tidiedAt = now;
    for (const [block, claims] of this.claims)
      if (now - claims.at(-1)!.at >= CLAIM_SECONDS) this.claims.delete(block);
    for (const [block, { frozenUntil }] of this.histories)
      if (now - frozenUntil > FORGIVE_SECONDS) this.histories.delete(block);
  }
}
