import type { Mapping, MemoryHost } from '../../src/host/memory.js';
import { MIB } from '../../src/util/units.js';
import type { FakeProcess } from './fake-host.js';

const PAGE = 4096;
const PAGES_PER_BLOCK = 512;

export interface FakeMapping {
  start: number;
  /** Each page's node, or -2 if it is absent. */
  pages: Int8Array;
  /** The share that is referenced in a window. */
  use: number;
  huge: boolean;
  kind: Mapping['kind'];
  hasUserPolicy: boolean;
  /** Whether another process maps its pages too. */
  isShared: boolean;
  /** Like pages that a network card has registered. */
  pinned: boolean;
}

let nextStart = 2 ** 40;

export function mapping(mebibytes: number, node: number, traits: Partial<FakeMapping> = {}): FakeMapping {
  const pages = new Int8Array((mebibytes * MIB) / PAGE).fill(node);
  return {
    start: (nextStart += 2 ** 36),
    pages,
    use: 1,
    huge: true,
    kind: 'private',
    hasUserPolicy: false,
    isShared: false,
    pinned: false,
    ...traits,
  };
}

function bytesByNode({ pages, huge }: FakeMapping) {
  const counts = new Int32Array(128);
  const step = huge ? PAGES_PER_BLOCK : 1;
  for (let page = 0; page < pages.length; page += step)
    if (pages[page]! >= 0) counts[pages[page]!]! += Math.min(step, pages.length - page);
  return new Map(
    [...counts.entries()].filter(([, count]) => count > 0).map(([node, count]) => [node, count * PAGE]),
  );
}

export const mebibytesOn = (area: FakeMapping, node: number) => (bytesByNode(area).get(node) ?? 0) / MIB;
const residentBytes = (area: FakeMapping) => [...bytesByNode(area).values()].reduce((a, b) => a + b, 0);

function find(process: FakeProcess, address: number) {
  const area = process.mappings.find(
    ({ start, pages }) => address >= start && address < start + pages.length * PAGE,
  );
  return area && { area, page: Math.floor((address - area.start) / PAGE) };
}

export class FakeMemory implements MemoryHost {
  readonly pageBytes = PAGE;
  readonly hugePageBytes = PAGE * PAGES_PER_BLOCK;
  clears = 0;
  moveCalls: (readonly number[])[] = [];
  blocked: string | undefined;
  spare = Infinity;

  constructor(private readonly onMapsRead = () => {}) {}

  spareBytes: MemoryHost['spareBytes'] = () => this.spare;
  gpuNodes = (process: FakeProcess) => process.gpus ?? [];
  residentBytes = (process: FakeProcess) =>
    process.mappings.reduce((total, area) => total + residentBytes(area), 0);
  clearReferenced = async () => ++this.clears > 0;

  async mappings(process: FakeProcess) {
    this.onMapsRead();
    return process.mappings.map((area) => {
      const bytes = residentBytes(area);
      const { start, kind, use, huge } = area;
      return {
        start,
        end: start + area.pages.length * PAGE,
        kind,
        residentBytes: bytes,
        referencedBytes: kind === 'hugetlb' ? 0 : use * bytes,
        sharedBytes: area.isShared ? bytes : 0,
        hugeBytes: huge ? bytes : 0,
      };
    });
  }

  async residences(process: FakeProcess) {
    return new Map(
      process.mappings.map((area) => [
        area.start,
        { hasUserPolicy: area.hasUserPolicy, bytesByNode: bytesByNode(area) },
      ]),
    );
  }

  locate(process: FakeProcess, addresses: readonly number[]) {
    return Int32Array.from(addresses, (address) => {
      const found = find(process, address);
      return found ? found.area.pages[found.page]! : -14;
    });
  }

  async move(process: FakeProcess, addresses: readonly number[], node: number) {
    this.moveCalls.push(addresses);
    for (const address of addresses) {
      const { area, page } = find(process, address) ?? {};
      if (!area || area.pinned || area.isShared || area.pages[page!]! < 0) continue;
      const first = area.huge ? page! - (page! % PAGES_PER_BLOCK) : page!;
      area.pages.fill(node, first, first + (area.huge ? PAGES_PER_BLOCK : 1));
    }
    return undefined;
  }
}
