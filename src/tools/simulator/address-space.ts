import { addTo, getOrAdd } from '../../util/collections.js';
import { TRACE_PAGE_BYTES } from './traces.js';
import type { Use } from './workload.js';

/** Where every simulated process has its one mapping. */
export const BASE_ADDRESS = 2 ** 40;
// A traced miss stands for the pages round it, because the trace keeps only a sample.
const NEIGHBOURHOOD_BYTES = 64 * TRACE_PAGE_BYTES;

/** The fraction of a thread's misses that go to each unit of memory, from the `first` on. */
interface Heat {
  readonly first: number;
  readonly shares: Float64Array;
}

const heatMaps = new WeakMap<Use, Map<number, Heat>>();

const isTraced = (use: Use): use is Required<Use> => (use.missed?.length ?? 0) > 0;
const neighbourhoodOf = (page: number): number =>
  Math.floor((page * TRACE_PAGE_BYTES) / NEIGHBOURHOOD_BYTES) * NEIGHBOURHOOD_BYTES;

function heatOf(use: Use, unitBytes: number): Heat {
  const known = getOrAdd(heatMaps, use, () => new Map<number, Heat>());
  return getOrAdd(known, unitBytes, () => {
    const first = Math.floor(use.offsetBytes / unitBytes);
    const shares = new Float64Array(Math.ceil((use.offsetBytes + use.bytes) / unitBytes) - first);
    const spread = (from: number, bytes: number, share: number): void => {
      const start = Math.floor(from / unitBytes) - first;
      const end = Math.min(Math.ceil((from + bytes) / unitBytes) - first, shares.length);
      for (let unit = start; unit < end; unit++) shares[unit]! += share / (end - start);
    };
    if (!isTraced(use)) spread(use.offsetBytes, use.bytes, use.share);
    else
      for (const page of use.missed)
        spread(use.offsetBytes + neighbourhoodOf(page), NEIGHBOURHOOD_BYTES, use.share / use.missed.length);
    return { first, shares };
  });
}

/** An address that a thread misses on. */
export function drawAddress(uses: readonly Use[], random: () => number): number {
  let draw = random();
  const use = uses.find(({ share }) => (draw -= share) < 0) ?? uses[0]!;
  const offset = isTraced(use)
    ? neighbourhoodOf(use.missed[Math.floor(random() * use.missed.length)]!) + random() * NEIGHBOURHOOD_BYTES
    : random() * use.bytes;
  return BASE_ADDRESS + Math.floor(use.offsetBytes + offset);
}

const UNTOUCHED = -2;

/** Which node holds each unit of a process's memory, and what that means for each of its threads. */
export class AddressSpace {
  readonly nodeOfUnit: Int16Array;
  readonly unitsOnNode: Int32Array;
  private readonly users = new Map<Float64Array, readonly Heat[]>();

  constructor(
    bytes: number,
    readonly unitBytes: number,
    private readonly nodes: number,
  ) {
    this.nodeOfUnit = new Int16Array(Math.ceil(bytes / unitBytes)).fill(UNTOUCHED);
    this.unitsOnNode = new Int32Array(nodes);
  }

  get bytes(): number {
    return this.nodeOfUnit.length * this.unitBytes;
  }

  /** Deals the memory out in extents of these sizes. */
  preset(shares: ReadonlyMap<number, number>): void {
    let [unit, filled] = [0, 0];
    for (const [node, share] of shares)
      for (filled += share * this.nodeOfUnit.length; unit < Math.round(filled); unit++) this.put(unit, node);
  }

  /** A thread starts, and touches its parts. Returns the fractions of its misses by node, which are kept up to date. */
  addUser(uses: readonly Use[], node: number): Float64Array {
    const heats = uses.map((use) => heatOf(use, this.unitBytes));
    const byNode = new Float64Array(this.nodes);
    for (const { first, shares } of heats)
      for (let unit = first; unit < first + shares.length; unit++) {
        if (this.nodeOfUnit[unit] === UNTOUCHED) this.put(unit, node);
        byNode[this.nodeOfUnit[unit]!]! += shares[unit - first]!;
      }
    this.users.set(byNode, heats);
    return byNode;
  }

  removeUser(shares: Float64Array): void {
    this.users.delete(shares);
  }

  unitAt(address: number): number {
    return Math.floor((address - BASE_ADDRESS) / this.unitBytes);
  }

  /** Returns how many units changed their node, and how many of those each user misses on. */
  move(addresses: readonly number[], node: number): { units: number; usedBy: Map<Float64Array, number> } {
    const moved: { unit: number; from: number }[] = [];
    let [lowest, highest] = [Infinity, -1];
    for (const address of addresses) {
      const unit = this.unitAt(address);
      const from = this.nodeOfUnit[unit] ?? UNTOUCHED;
      if (from === UNTOUCHED || from === node) continue;
      this.unitsOnNode[from]!--;
      this.put(unit, node);
      moved.push({ unit, from });
      [lowest, highest] = [Math.min(lowest, unit), Math.max(highest, unit)];
    }
    const usedBy = new Map<Float64Array, number>();
    for (const [byNode, heats] of this.users)
      for (const { first, shares } of heats) {
        if (first > highest || first + shares.length <= lowest) continue;
        let used = 0;
        for (const { unit, from } of moved) {
          const share = shares[unit - first] ?? 0;
          byNode[from]! -= share;
          byNode[node]! += share;
          used += Number(share > 0);
        }
        addTo(usedBy, byNode, used);
      }
    return { units: moved.length, usedBy };
  }

  private put(unit: number, node: number): void {
    this.nodeOfUnit[unit] = node;
    this.unitsOnNode[node]!++;
  }
}
