// Deals a process's shared data out over the nodes that the policy has chosen for it.
//
// A stripe's node follows from its address, so a second pass over the same data moves nothing.
import type { Host } from '../../host/host.js';
import type { Range } from '../../host/memory.js';
import { formatList } from '../../host/topology/cpu-set.js';
import { getOrAdd, groupBy, sum } from '../../util/collections.js';
import { formatBytes, MIB } from '../../util/units.js';
import type { Emit } from '../events.js';
import { INTERLEAVING_PAUSE_SECONDS, INTERLEAVING_TOLERANCE } from '../tunables.js';
import type { Move } from './move-queue.js';
import type { ProcessMemory } from './process-memory.js';
import type { SharedRanges, Extent } from './shared-data.js';

/** A huge page on most machines, and few enough ranges for a large table. */
const STRIPE_BYTES = 2 * MIB;

export interface PlacedData {
  readonly data: SharedRanges;
  readonly nodes: readonly number[];
  readonly reason: string | undefined;
}

const shareOn = ({ countsByNode }: SharedRanges, node: number): number =>
  (countsByNode.get(node) ?? 0) / sum(countsByNode.values(), Number);

/** The fraction of its accesses that nodes serve beyond their even part. */
export const excessOf = ({ data, nodes }: PlacedData): number =>
  1 - sum(nodes, (node) => Math.min(shareOn(data, node), 1 / nodes.length));

export class Interleaving {
  /** A pass that no longer fits these stops after its present batch. */
  placed: readonly PlacedData[] = [];
  /** By the id of the data. */
  private readonly passes = new Map<number, { count: number; nextAt: number; isTold: boolean }>();

  constructor(
    private readonly host: Host,
    private readonly memory: ProcessMemory,
    private readonly emit: Emit,
    private readonly isDryRun: boolean,
  ) {}

  holds(address: number): boolean {
    const isInside = ({ start, end }: Range): boolean => start - STRIPE_BYTES < address && address < end;
    return this.placed.some(({ data }) => data.extents.some(isInside));
  }

  get due(): PlacedData[] {
    const now = this.host.now();
    return this.placed.filter(
      (placed) =>
        now >= (this.passes.get(placed.data.id)?.nextAt ?? now) && excessOf(placed) > INTERLEAVING_TOLERANCE,
    );
  }

  /** One pass over the data that is due. A dry run only reports it. */
  moves(sources: ReadonlySet<number>): Move[] {
    return this.due.flatMap((placed) => {
      const { data, nodes } = placed;
      const passes = getOrAdd(this.passes, data.id, () => ({ count: 0, nextAt: Infinity, isTold: false }));
      const pause = Math.min(
        INTERLEAVING_PAUSE_SECONDS.first * INTERLEAVING_PAUSE_SECONDS.growth ** passes.count++,
        INTERLEAVING_PAUSE_SECONDS.longest,
      );
      const tell = (): void => {
        if (!passes.isTold) this.emit({ type: 'note', text: this.describe(placed) });
        passes.isTold = true;
      };
      if (this.isDryRun) return (this.announce(placed), tell(), []);
      passes.nextAt = this.host.now() + pause;
      return [...groupBy(data.extents, ({ region }) => region)].flatMap(([region, extents]) =>
        nodes.map((node, index): Move => ({
          region,
          ranges: extents.flatMap((extent) => this.stripesOf(extent, index, nodes.length)),
          node,
          sources,
          reason: 'shared data',
          isStillWanted: () =>
            this.placed.some((now) => now.data.id === data.id && now.nodes.join() === nodes.join()),
          onDone: ({ movedBytes }) => {
            passes.nextAt = this.host.now() + pause;
            if (movedBytes > 0) tell();
          },
        })),
      );
    });
  }

  private announce({ data, nodes }: PlacedData): void {
    for (const node of nodes) {
      const bytes = (data.bytes / nodes.length) * (1 - shareOn(data, node));
      if (bytes > 0)
        this.emit({ type: 'pages', process: this.memory.process, node, bytes, reason: 'shared data' });
    }
  }

  private stripesOf({ start, end, region: { mapping } }: Extent, index: number, count: number): Range[] {
    const { pageBytes, hugePageBytes } = this.host.memory;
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
