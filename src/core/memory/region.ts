// A region is one mapping of a process, with all that dino has learnt about it. A window is the time from a clear of
// the referenced bits to their reading.
import type { Mapping, Residence } from '../../host/memory.js';
import { groupBy, sum } from '../../util/collections.js';
import type { MemoryObstacle } from '../events.js';
import { ALL_HOT_SHARE, HOT_SHARE, NEGLIGIBLE_BYTES, RETRY_SECONDS, STAYS_HOT_SECONDS } from '../tunables.js';

/** The relative error of a size that is estimated from a hundred samples. */
export const SAMPLING_ERROR = 0.3;
/** One refusal often passes, as when a short-lived child shares the pages. */
const REFUSALS_UNTIL_STUCK = 2;

export interface Refusal {
  /** Where the pages were to go, and how much stayed behind. */
  readonly node: number;
  readonly bytes: number;
  readonly why: 'stuck' | 'full';
  /** Whether another try on that node would do harm. */
  readonly isHarmful?: boolean;
}

export class Region {
  /** Empty until it has been located. */
  bytesByNode = new Map<number, number>();
  /** The most of it that was lately referenced in one window. Undefined until there has been a window. */
  hotShare: number | undefined;
  /** When it turned hot. */
  hotSince = -Infinity;
  /** The latest window in which it was hot. */
  lastHotAt = -Infinity;
  private retryAt = -Infinity;
  private readonly barredUntil = new Map<number, number>();
  private peakAt = -Infinity;
  private hasUserPolicy = false;
  private refusal: Refusal | undefined;
  private refusals = 0;

  constructor(public mapping: Mapping) {}

  /** What has not been measured counts as hot. */
  get hotBytes(): number {
    return (this.hotShare ?? 1) * this.mapping.residentBytes;
  }

  /** Stacks, locks and libraries' data are small, and a sample says nothing about whose they are. */
  get isLarge(): boolean {
    return this.mapping.residentBytes >= NEGLIGIBLE_BYTES;
  }

  get isHot(): boolean {
    return (this.hotShare ?? 1) >= HOT_SHARE;
  }

  /** By node, the most that may be unable to move, and why. */
  get fixed():
    { readonly bytesByNode: ReadonlyMap<number, number>; readonly why: MemoryObstacle } | undefined {
    const { mapping, bytesByNode, refusal } = this;
    if (this.hasUserPolicy) return { bytesByNode, why: 'memory-policy' };
    if (mapping.kind === 'hugetlb') return { bytesByNode, why: 'hugetlb' };
    const stuck = this.refusals >= REFUSALS_UNTIL_STUCK ? refusal : undefined;
    if (!stuck && mapping.sharedBytes === 0) return undefined;
    const mostOn = (node: number): number =>
      Math.max(mapping.sharedBytes, stuck && node !== stuck.node ? stuck.bytes : 0);
    return {
      bytesByNode: new Map([...bytesByNode].map(([node, bytes]) => [node, Math.min(bytes, mostOn(node))])),
      why: stuck && stuck.bytes > mapping.sharedBytes ? stuck.why : 'shared-pages',
    };
  }

  /** Whether dino may ask the kernel to move it. */
  get mayMove(): boolean {
    const { kind, sharedBytes, residentBytes } = this.mapping;
    return !this.hasUserPolicy && kind !== 'hugetlb' && sharedBytes < residentBytes;
  }

  /** Whether accesses to these nodes fit where its pages were last seen. */
  explains(nodes: readonly number[]): boolean {
    const total = sum(this.bytesByNode.values(), Number);
    const excess = [...groupBy(nodes, Number)].map(
      ([node, { length }]) => length / nodes.length - (this.bytesByNode.get(node) ?? 0) / total,
    );
    return !(Math.max(...excess) > SAMPLING_ERROR / 2);
  }

  bytesAwayFrom(node: number): number {
    return sum(this.bytesByNode, ([other, bytes]) => (other === node ? 0 : bytes));
  }

  /** Pages on other nodes than `movableNodes` were put there on purpose, and are left out. */
  locate({ hasUserPolicy, bytesByNode }: Residence, movableNodes: ReadonlySet<number>): void {
    this.hasUserPolicy = hasUserPolicy;
    this.bytesByNode = new Map([...bytesByNode].filter(([node]) => movableNodes.has(node)));
  }

  /** Between windows, the bits show all use since the last clear. That can only add to what is hot. */
  measure(now: number, endsWindow: boolean): void {
    if (this.mapping.kind === 'hugetlb' || (!endsWindow && this.hotShare === undefined)) return;
    const share = this.mapping.referencedBytes / this.mapping.residentBytes;
    if (share >= HOT_SHARE && (this.hotShare ?? 0) < HOT_SHARE) this.hotSince = now;
    if (share >= HOT_SHARE && endsWindow) this.lastHotAt = now;
    if (share >= (this.hotShare ?? 0) || (endsWindow && now - this.peakAt > STAYS_HOT_SECONDS))
      [this.hotShare, this.peakAt] = [share, now];
  }

  /** In place of `measure`, where samples tell how much of it is in use. They reach back long enough by themselves. */
  estimate(hotBytes: number, now: number): void {
    const sampled = hotBytes / this.mapping.residentBytes;
    // Samples are too few to show a small cold part, and a change within their error is ignored.
    const isAsBefore = Math.abs(sampled - (this.hotShare ?? NaN)) <= SAMPLING_ERROR * this.hotShare!;
    const share = sampled >= ALL_HOT_SHARE ? 1 : isAsBefore ? this.hotShare! : sampled;
    if (share >= HOT_SHARE && (this.hotShare ?? 0) < HOT_SHARE) this.hotSince = now;
    if (share >= HOT_SHARE) this.lastHotAt = now;
    this.hotShare = share;
  }

  recordMove(from: number, to: number, bytes: number): void {
    const { bytesByNode } = this;
    bytesByNode.set(from, Math.max(0, (bytesByNode.get(from) ?? 0) - bytes));
    bytesByNode.set(to, (bytesByNode.get(to) ?? 0) + bytes);
    // Pages that go back say nothing about those that would not leave.
    if (to === this.refusal?.node) [this.refusal, this.refusals] = [undefined, 0];
  }

  mayTry(node: number, now: number): boolean {
    return this.mayMove && now >= this.retryAt && now >= (this.barredUntil.get(node) ?? now);
  }

  /** Moves that were under way together count as one refusal. */
  recordRefusal(refusal: Refusal, now: number): void {
    if (refusal.isHarmful) {
      this.barredUntil.set(refusal.node, now + RETRY_SECONDS.longest);
      [this.refusal, this.refusals] = [refusal, Math.max(this.refusals, REFUSALS_UNTIL_STUCK)];
    } else if (now >= this.retryAt) {
      this.refusal = refusal;
      this.retryAt = now + Math.min(RETRY_SECONDS.first * 2 ** this.refusals++, RETRY_SECONDS.longest);
    }
  }
}
