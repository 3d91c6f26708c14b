import { addTo, getOrAdd, minBy, sum } from '../../util/collections.js';
import type { MemoryObstacle } from '../events.js';
import { NEGLIGIBLE_BYTES, NEGLIGIBLE_SHARE } from '../tunables.js';
import { SAMPLING_ERROR } from './region.js';

/** The kernel's limit. */
const MOST_NODES = 1024;

export const negligibleOf = (bytes: number): number => Math.max(NEGLIGIBLE_BYTES, NEGLIGIBLE_SHARE * bytes);

/** A region, or a thread's part of one. Which of its bytes are the hot ones is not known. */
export interface Part {
  readonly hotBytes: number;
  /** Whether the hot size is only an upper bound. */
  readonly isUnmeasured?: boolean;
  /** Whether its amounts come from samples, and so vary by chance. */
  readonly isSampled?: boolean;
  readonly bytesByNode: ReadonlyMap<number, number>;
  readonly fixed?: { readonly bytesByNode: ReadonlyMap<number, number>; readonly why: MemoryObstacle };
  /** The fraction of it that moves when it follows a thread. */
  readonly movedShare: number;
}

/** What a change of node does to the hot bytes that are local, at worst. */
export interface Effect {
  readonly lostBytes: number;
  readonly gainedBytes: number;
  /** The part of the gain that was never measured, and may be cold. */
  readonly doubtfulBytes: number;
  /** Why most of the lost bytes cannot follow. Undefined if they can. */
  readonly why: MemoryObstacle | undefined;
}

/** The hot memory of a process or of one thread, at one time. */
export class HotMemory {
  readonly bytesByNode = new Map<number, number>();
  readonly bytes: number;
  /** The part that cannot move. */
  readonly fixedBytesByNode = new Map<number, number>();
  readonly fixedBytes: number;
  readonly negligibleBytes: number;
  /** A smaller gain is not worth a move, or may be none. */
  readonly leastGainBytes: number;
  private readonly effects = new Map<number, Effect>();
  private readonly moves = new Map<number, number>();

  constructor(private readonly parts: readonly Part[]) {
    for (const { hotBytes, bytesByNode, fixed } of parts) {
      const total = sum(bytesByNode.values(), Number);
      for (const [node, bytes] of bytesByNode) addTo(this.bytesByNode, node, (hotBytes * bytes) / total || 0);
      for (const [node, bytes] of fixed?.bytesByNode ?? [])
        addTo(this.fixedBytesByNode, node, (hotBytes * bytes) / total || 0);
    }
    this.fixedBytes = sum(this.fixedBytesByNode.values(), Number);
    this.bytes = sum(this.bytesByNode.values(), Number);
    this.negligibleBytes = negligibleOf(this.bytes);
    const sampledBytes = sum(parts, ({ isSampled, hotBytes }) => (isSampled ? hotBytes : 0));
    this.leastGainBytes = Math.max(this.negligibleBytes, SAMPLING_ERROR * sampledBytes);
  }

  get isNegligible(): boolean {
    return this.bytes < NEGLIGIBLE_BYTES;
  }

  /** The node with the most. */
  get home(): number | undefined {
    return minBy(this.bytesByNode, ([, bytes]) => -bytes)?.[0];
  }

  /** Whether enough of it may lie on a node to be what some thread works on. Less than `sliverBytes` is not. */
  mayLieOn(node: number, sliverBytes: number): boolean {
    const most = sum(this.parts, ({ hotBytes, bytesByNode }) =>
      Math.min(hotBytes, bytesByNode.get(node) ?? 0),
    );
    return most >= Math.max(NEGLIGIBLE_BYTES, sliverBytes);
  }

  /** What has to move to a node that has none of it. */
  get movableBytes(): number {
    return this.bytesToMove(MOST_NODES);
  }

  /** What has to move for all that can follow to lie on a node. */
  bytesToMove(node: number): number {
    const movable = ({ bytesByNode, fixed, movedShare }: Part): number =>
      movedShare *
      sum(bytesByNode, ([from, bytes]) => (from === node ? 0 : bytes - (fixed?.bytesByNode.get(from) ?? 0)));
    return getOrAdd(this.moves, node, () => sum(this.parts, movable));
  }

  effectOfMove(from: number, to: number, pagesFollow: boolean): Effect {
    return getOrAdd(this.effects, 2 * (from * MOST_NODES + to) + Number(pagesFollow), () => {
      const lost = new Map<MemoryObstacle | undefined, number>();
      let [gainedBytes, doubtfulBytes] = [0, 0];
      for (const part of this.parts) {
        const staying = pagesFollow ? part.fixed?.bytesByNode : part.bytesByNode;
        if (!staying) continue;
        const total = sum(staying.values(), Number);
        const mostBefore = Math.min(part.hotBytes, staying.get(from) ?? 0);
        const leastAfter = Math.max(0, Math.min(part.hotBytes, total) - (total - (staying.get(to) ?? 0)));
        const gain = leastAfter - mostBefore;
        if (gain < 0) addTo(lost, pagesFollow ? part.fixed?.why : undefined, -gain);
        else gainedBytes += gain;
        if (gain > 0 && part.isUnmeasured) doubtfulBytes += gain;
      }
      const why = minBy(lost, ([, bytes]) => -bytes)?.[0];
      return { lostBytes: sum(lost.values(), Number), gainedBytes, doubtfulBytes, why };
    });
  }
}
