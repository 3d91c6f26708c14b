// Tells which data an address of a process belongs to.
import type { Range } from '../../host/memory.js';
import { mappingAt, type Layout } from '../../host/linux/code-map.js';
import type { Names } from '../../host/linux/names.js';
import type { Touch } from '../../host/linux/perf/fault-sampler.js';
import { getOrAdd } from '../../util/collections.js';
import type { DataKind } from './hot-data.js';
import { stretchesOf, stretchOf, type Stretch, type Touches } from './touches.js';

export interface FoundData {
  readonly kind: DataKind;
  readonly stretch: Stretch;
}

/** For the samples of one turn. */
export class DataFinder {
  private readonly found: FoundData[] = [];
  private readonly copyingSites = new Map<number, boolean>();

  constructor(
    private readonly layout: Layout,
    private readonly names: Names,
    private readonly touches: Touches | undefined,
  ) {}

  at(address: number): FoundData {
    const holds = ({ start, end }: Range): boolean => start <= address && address < end;
    const global = this.names.globalAt(address);
    const known = this.found.find(({ kind, stretch }) => kind.symbol === global?.name && holds(stretch));
    if (known) return known;
    const range = global ?? mappingAt(this.layout, address)!;
    const touches = this.touchesIn(range);
    const stretch = global ? stretchOf(range, touches) : stretchesOf(range, touches).find(holds)!;
    const toucher = stretch.site === undefined ? undefined : this.names.codeAt(stretch.site);
    // Each process has its code at another address, but at the same place in a page.
    const key =
      global?.name ?? (toucher ? `${toucher.name} ${stretch.site! % 4096}` : `${range.end - range.start}`);
    return this.found[this.found.push({ kind: { key, symbol: global?.name, toucher }, stretch }) - 1]!;
  }

  /** One inside memset or memcpy counts as its call, which is the instruction before the return address. */
  private touchesIn(range: Range): Touch[] {
    const { names } = this;
    return (this.touches?.within(range) ?? []).map((touch) =>
      getOrAdd(this.copyingSites, touch.site, () => names.isCopying(touch.site)) && names.isCode(touch.caller)
        ? { ...touch, site: touch.caller - 1 }
        : touch,
    );
  }
}
