// Who uses which part of one process's memory, in regions of 2 MiB, and which parts must rest.
//
// A sample claims its region for its thread. A region belongs to the nearest claim, so a window stops half-way
// to a thread on another node, and a region that two nodes have claimed is not moved at all. Sharing that the
// samples miss shows as ping-pong instead: a region that is pulled back twice rests, for longer each time.
import { getOrAdd } from '../util/collections.js';
import type { JobThread } from '../host/host.js';
import { MIB } from '../util/units.js';
import type { Range } from '../host/memory.js';

const REGION_BYTES = 2 * MIB;
const CLAIM_SECONDS = 10;
/** How many regions away a claim still counts. */
const CLAIM_REACH = 16;
const REVERSALS_BEFORE_REST = 2;
const FIRST_REST_SECONDS = 30;
const REST_GROWTH = 4;
// A refusal often passes, as when a short-lived child shares the pages.
const FIRST_RETRY_SECONDS = 1;
// A region that has stayed put for this long, beyond any rest, starts afresh.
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
  refusals: number;
  restsUntil: number;
}

const regionOf = (address: number): number => Math.floor(address / REGION_BYTES);

function regionsIn(ranges: readonly Range[]): Set<number> {
  const regions = new Set<number>();
  for (const { start, end } of ranges)
    for (let region = regionOf(start); region * REGION_BYTES < end; region++) regions.add(region);
  return regions;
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
    const claims = this.claims.get(regionOf(address)) ?? NO_CLAIMS;
    // Nearly every sample only renews a claim.
    if (claims.length === 1 && claims[0]!.thread === thread) return void (claims[0]!.at = now);
    const node = this.nodeOf(thread);
    const isReplaced = (claim: Claim): boolean =>
      claim.thread === thread || (node !== undefined && this.nodeOf(claim.thread) === node);
    const others = claims.filter((claim) => !isReplaced(claim));
    this.claims.set(regionOf(address), [...others, { thread, at: now }]);
  }

  mayTake(address: number, node: number, now: number): boolean {
    const region = regionOf(address);
    if (this.inFlight.has(region) || now < (this.histories.get(region)?.restsUntil ?? now)) return false;
    for (let distance = 0; distance <= CLAIM_REACH; distance++) {
      const [below, above] = [
        this.verdictOn(region - distance, node, now),
        this.verdictOn(region + distance, node, now),
      ];
      if (below !== undefined || above !== undefined) return below !== false && above !== false;
    }
    return true;
  }

  /** The parts of the ranges that `node` may take. */
  trim(ranges: readonly Range[], node: number, now: number): Range[] {
    const verdicts = new Map<number, boolean>();
    const pieces: Range[] = [];
    for (const range of ranges) {
      for (let start = range.start, end; start < range.end; start = end) {
        end = Math.min((regionOf(start) + 1) * REGION_BYTES, range.end);
        if (getOrAdd(verdicts, regionOf(start), () => this.mayTake(start, node, now)))
          pieces.push({ start, end });
      }
    }
    return pieces;
  }

  /** Keeps other windows out until the returned function is called. */
  reserve(ranges: readonly Range[]): () => void {
    const regions = regionsIn(ranges);
    for (const region of regions) this.inFlight.add(region);
    return () => regions.forEach((region) => this.inFlight.delete(region));
  }

  /** Returns whether that has put a region to rest. */
  recordMove(moved: readonly Range[], thread: JobThread, node: number, now: number): boolean {
    let isPingPong = false;
    for (const region of regionsIn(moved)) {
      const history = this.historyOf(region);
      // Memory that follows its own thread to a new node is not being fought over.
      const isReversal =
        history.pulledBy !== undefined && history.pulledBy !== thread && history.node !== node;
      Object.assign(history, { pulledBy: thread, node, refusals: 0, restsUntil: now });
      if (isReversal && ++history.reversals >= REVERSALS_BEFORE_REST) {
        history.restsUntil =
          now + FIRST_REST_SECONDS * REST_GROWTH ** (history.reversals - REVERSALS_BEFORE_REST);
        isPingPong = true;
      }
    }
    return isPingPong;
  }

  recordRefusal(ranges: readonly Range[], now: number): void {
    for (const region of regionsIn(ranges)) {
      const history = this.historyOf(region);
      history.restsUntil = Math.max(history.restsUntil, now + FIRST_RETRY_SECONDS * 2 ** history.refusals++);
    }
  }

  /** Whether all of a region's live claims are from this node. Undefined if it has none. */
  private verdictOn(region: number, node: number, now: number): boolean | undefined {
    let verdict: boolean | undefined;
    for (const { thread, at } of this.claims.get(region) ?? NO_CLAIMS) {
      const claimant = now - at < CLAIM_SECONDS ? this.nodeOf(thread) : undefined;
      if (claimant !== undefined) verdict = claimant === node && verdict !== false;
    }
    return verdict;
  }

  private historyOf(region: number): History {
    return getOrAdd(this.histories, region, () => ({
      pulledBy: undefined,
      node: undefined,
      reversals: 0,
      refusals: 0,
      restsUntil: 0,
    }));
  }

  private tidy(now: number): void {
    if (now - this.tidiedAt < CLAIM_SECONDS) return;
    this.tidiedAt = now;
    for (const [region, claims] of this.claims)
      if (now - claims.at(-1)!.at >= CLAIM_SECONDS) this.claims.delete(region);
    for (const [region, { restsUntil }] of this.histories)
      if (now - restsUntil > FORGIVE_SECONDS) this.histories.delete(region);
  }
}
