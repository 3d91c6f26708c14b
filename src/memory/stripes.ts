// Deals a process's shared data out over the nodes that the policy has chosen for it.
//
// A stripe's node follows from its address, so a second pass over the same data moves nothing.
import type { Range } from '../host/memory.js';
import { formatList } from '../topology/cpu-set.js';
import { getOrAdd, sum } from '../util/collections.js';
import { formatBytes, MIB } from '../util/units.js';
import { moveRegion, type MoveTools } from './move-region.js';
import type { ProcessMemory } from './process-memory.js';
import type { SharedRanges, Stretch } from './shared-data.js';

/** A huge page on most machines, and few enough ranges for a large table. */
const STRIPE_BYTES = 2 * MIB;
/** Of the accesses. So much may be served by the wrong nodes. */
const TOLERANCE = 0.1;
/** Between passes. It grows, because what undoes one pass, such as the kernel's balancing, will undo the next. */
const PAUSE_SECONDS = { first: 15, growth: 4, longest: 3600 };

export interface PlacedData {
  readonly data: SharedRanges;
  readonly nodes: readonly number[];
  readonly reason: string | undefined;
}

/** The share of its accesses that nodes serve beyond their even part. */
export function excessOf({ data: { countsByNode }, nodes }: PlacedData): number {
  const total = sum(countsByNode.values(), Number);
  return 1 - sum(nodes, (node) => Math.min((countsByNode.get(node) ?? 0) / total, 1 / nodes.length));
}

export class Stripes {
  private placed: readonly PlacedData[] | undefined;
  /** By the id of the data. */
  private readonly passes = new Map<number, { count: number; nextAt: number }>();

  constructor(
    private readonly memory: ProcessMemory,
    private readonly tools: MoveTools,
    private readonly isDryRun: boolean,
  ) {}

  /** A pass that no longer fits stops after its present batch. */
  place(placed: readonly PlacedData[] | undefined): void {
    this.placed = placed;
  }

  holds(address: number): boolean {
    const isInside = ({ start, end }: Range): boolean => start - STRIPE_BYTES < address && address < end;
    return this.placed?.some(({ data }) => data.stretches.some(isInside)) ?? false;
  }

  get isDue(): boolean {
    return this.placed?.some((placed) => this.needsPass(placed)) ?? false;
  }

  async move(sources: ReadonlySet<number>): Promise<void> {
    for (const placed of this.placed?.filter((one) => this.needsPass(one)) ?? []) {
      const passes = getOrAdd(this.passes, placed.data.id, () => ({ count: 0, nextAt: 0 }));
      const bytes = await this.pass(placed, sources);
      const { first, growth, longest } = PAUSE_SECONDS;
      const pause = this.isDryRun ? Infinity : Math.min(first * growth ** passes.count++, longest);
      passes.nextAt = this.tools.host.now() + pause;
      if (bytes > 0 && passes.count <= 1) this.tools.emit({ type: 'note', text: this.describe(placed) });
    }
  }

  private needsPass(placed: PlacedData): boolean {
    const nextAt = this.passes.get(placed.data.id)?.nextAt ?? -Infinity;
    return this.tools.host.now() >= nextAt && excessOf(placed) > TOLERANCE;
  }

  /** Returns the bytes that moved. */
  private async pass({ data, nodes }: PlacedData, sources: ReadonlySet<number>): Promise<number> {
    const { memory, tools } = this;
    const reason = 'shared data';
    const isStillWanted = (): boolean =>
      this.placed?.some((now) => now.data.id === data.id && now.nodes.join() === nodes.join()) ?? false;
    let moved = 0;
    for (const [index, node] of nodes.entries()) {
      if (this.isDryRun) {
        const there = (data.countsByNode.get(node) ?? 0) / sum(data.countsByNode.values(), Number);
        const bytes = (data.bytes / nodes.length) * (1 - there);
        if (bytes > 0) tools.emit({ type: 'pages', process: memory.process, node, bytes, reason });
        moved += bytes;
        continue;
      }
      for (const region of new Set(data.stretches.map((stretch) => stretch.region))) {
        // The mapping may have gone since, and another have taken its addresses.
        if (!memory.regions.includes(region) || !region.mayTry(node, tools.host.now())) continue;
        const ranges = data.stretches.flatMap((stretch) =>
          stretch.region === region ? this.stripesOf(stretch, index, nodes.length) : [],
        );
        const move = { region, ranges, node, sources, reason, isStillWanted } as const;
        moved += (await moveRegion(memory, move, tools)).movedBytes;
      }
    }
    return moved;
  }

  private stripesOf({ start, end, region: { mapping } }: Stretch, index: number, count: number): Range[] {
    const { pageBytes, hugePageBytes } = this.tools.host.memory;
    const size = Math.max(STRIPE_BYTES, mapping.hugeBytes > 0 ? hugePageBytes : 0);
    const [from, to] = [Math.max(start - (start % pageBytes), mapping.start), Math.min(end, mapping.end)];
    const stripes: Range[] = [];
    for (let stripe = Math.floor(from / size); stripe * size < to; stripe++)
      if (stripe % count === index)
        stripes.push({ start: Math.max(stripe * size, from), end: Math.min((stripe + 1) * size, to) });
    return stripes;
  }

  private describe({ data, nodes, reason }: PlacedData): string {
    const what = `${formatBytes(data.bytes)} that ${data.shareOf.size} threads of ${this.memory.process.name} share`;
    const where = `${nodes.length > 1 ? 'interleaved over nodes' : 'put on node'} ${formatList(nodes)}`;
    return `${what} ${this.isDryRun ? 'would be' : 'were'} ${where}${reason ? `: ${reason}` : ''}`;
  }
}
