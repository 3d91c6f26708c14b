// Who first touched which memory of a process.
//
// The kernel joins neighbouring arrays into one mapping. What tells them apart is the instruction that filled each. So
// a mapping is cut into extents wherever the sampled touches change from one set of instructions to another.
import type { Range } from '../../host/memory.js';
import type { Touch } from '../../host/linux/perf/fault-sampler.js';
import { addTo, groupBy, minBy } from '../../util/collections.js';

/** One touch is kept for each block of memory. Blocks double in size to stay within this count. */
const MOST_TOUCHES = 512;
const FIRST_BLOCK_BYTES = 256 * 1024;
/** An unrolled loop has several instructions, which take turns within so many samples. */
const LOOKAHEAD = 4;
const SOLE_SHARE = 0.9;

export interface Extent extends Range {
  /** The instruction that touched most of it. Undefined if no touch was sampled. */
  readonly site: number | undefined;
  /** The thread of nearly all its samples, and the fraction of it that those span. */
  readonly leader: { readonly thread: number; readonly span: number } | undefined;
  /** How many threads were seen to touch it. */
  readonly threads: number;
}

export class Touches {
  private blocks = new Map<number, Touch>();
  private blockBytes = FIRST_BLOCK_BYTES;

  /** A later touch is of memory that was freed and mapped again. */
  add(touch: Touch): void {
    this.blocks.set(Math.floor(touch.address / this.blockBytes), touch);
    while (this.blocks.size > MOST_TOUCHES) {
      this.blockBytes *= 2;
      const all = [...this.blocks.values()];
      this.blocks = new Map(all.map((one) => [Math.floor(one.address / this.blockBytes), one]));
    }
  }

  /** By address. */
  within({ start, end }: Range): Touch[] {
    return [...this.blocks.values()]
      .filter(({ address }) => start <= address && address < end)
      .sort((a, b) => a.address - b.address);
  }
}

/** The border between two neighbours, or else the end of the range that is given. */
const borderOf = (low: Touch | undefined, high: Touch | undefined, otherwise: number): number =>
  low && high ? Math.floor((low.address + high.address) / 2) : otherwise;

const largest = <K>(amounts: ReadonlyMap<K, number>): [K, number] | undefined =>
  minBy(amounts, ([, amount]) => -amount);

/** `touches` are those inside the range, by address. Each stands for the memory that is nearest to it. */
export function extentOf({ start, end }: Range, touches: readonly Touch[]): Extent {
  const [bySite, byThread] = [new Map<number, number>(), new Map<number, number>()];
  touches.forEach((touch, at) => {
    const bytes = borderOf(touch, touches[at + 1], end) - borderOf(touches[at - 1], touch, start);
    addTo(bySite, touch.site, bytes);
    addTo(byThread, touch.thread, bytes);
  });
  const [thread, bytes = 0] = largest(byThread) ?? [];
  const own = groupBy(touches, (touch) => touch.thread).get(thread ?? -1) ?? [];
  const span = (own.at(-1)?.address ?? 0) - (own[0]?.address ?? 0);
  return {
    start,
    end,
    site: largest(bySite)?.[0],
    leader: bytes >= SOLE_SHARE * (end - start) ? { thread: thread!, span: span / (end - start) } : undefined,
    threads: byThread.size,
  };
}

/** A thread that touches a few huge pages may leave no sample, so the one that did must span more than its part. */
export const soleThreadOf = ({ leader }: Extent, users: number): number | undefined =>
  leader && leader.span > 1 / Math.max(2, users) ? leader.thread : undefined;

/** Extents that together cover the mapping. */
export function extentsOf(mapping: Range, touches: readonly Touch[]): Extent[] {
  const runs: Touch[][] = [[]];
  const sites = new Set<number>();
  touches.forEach((touch, at) => {
    if (at > 0 && !touches.slice(at, at + LOOKAHEAD).some(({ site }) => sites.has(site))) {
      runs.push([]);
      sites.clear();
    }
    runs.at(-1)!.push(touch);
    sites.add(touch.site);
  });
  return runs.map((run, at) => {
    const start = borderOf(runs[at - 1]?.at(-1), run[0], mapping.start);
    return extentOf({ start, end: borderOf(run.at(-1), runs[at + 1]?.[0], mapping.end) }, run);
  });
}
