// Tells which data an address of a process belongs to.
import type { Range } from '../../host/memory.js';
import { mappingAt, type Layout } from '../../host/linux/code-map.js';
import type { Names } from '../../host/linux/names.js';
import type { Touch } from '../../host/linux/perf/fault-sampler.js';
import { getOrAdd } from '../../util/collections.js';
import type { DataKind } from './hot-data.js';
import { extentsOf, extentOf, type Extent, type Touches } from './touches.js';

export interface FoundData {
  readonly kind: DataKind;
  readonly extent: Extent;
}

/** For the samples of one burst. */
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
    const known = this.found.find(({ kind, extent }) => kind.symbol === global?.name && holds(extent));
    if (known) return known;
    const range = global ?? mappingAt(this.layout, address)!;
    const touches = this.touchesIn(range);
    const extent = global ? extentOf(range, touches) : extentsOf(range, touches).find(holds)!;
    const toucher = extent.site === undefined ? undefined : this.names.codeAt(extent.site);
    // Each process has its code at another address, but at the same place in a page.
    const key =
      global?.name ?? (toucher ? `${toucher.name} ${extent.site! % 4096}` : `${range.end - range.start}`);
    return this.found[this.found.push({ kind: { key, symbol: global?.name, toucher }, extent }) - 1]!;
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
