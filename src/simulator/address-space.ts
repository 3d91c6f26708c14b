import { getOrAdd } from '../util/collections.js';
import { TRACE_PAGE_BYTES } from './traces.js';
import type { Use } from './workload.js';

/** Where every simulated process has its one mapping. */
export const BASE_ADDRESS = 2 ** 40;
// A traced miss stands for the pages round it, because the trace keeps only a sample.
const NEIGHBOURHOOD_BYTES = 64 * TRACE_PAGE_BYTES;

const heatMaps = new WeakMap<readonly Use[], Map<number, Float64Array>>();

const isTraced = (use: Use): use is Required<Use> => (use.missed?.length ?? 0) > 0;
const neighbourhoodOf = (page: number): number =>
  Math.floor((page * TRACE_PAGE_BYTES) / NEIGHBOURHOOD_BYTES) * NEIGHBOURHOOD_BYTES;

/** By unit of memory: the share of a thread's misses that go to it. */
function heatOf(uses: readonly Use[], unitBytes: number): Float64Array {
  return getOrAdd(
    getOrAdd(heatMaps, uses, () => new Map<number, Float64Array>()),
    unitBytes,
    () => {
      const heat = new Float64Array(
        Math.ceil(Math.max(...uses.map((use) => use.offsetBytes + use.bytes)) / unitBytes),
      );
      const spread = (from: number, bytes: number, share: number): void => {
        const [first, end] = [Math.floor(from / unitBytes), Math.ceil((from + bytes) / unitBytes)];
        for (let unit = first; unit < end; unit++) heat[unit]! += share / (end - first);
      };
      for (const use of uses) {
        if (!isTraced(use)) spread(use.offsetBytes, use.bytes, use.share);
        else
          for (const page of use.missed)
            spread(
              use.offsetBytes + neighbourhoodOf(page),
              NEIGHBOURHOOD_BYTES,
              use.share / use.missed.length,
            );
      }
      return heat;
    },
  );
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
  private readonly users = new Map<Float64Array, Float64Array>();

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

  /** Deals the memory out in stretches of these sizes. */
  preset(shares: ReadonlyMap<number, number>): void {
    let [unit, filled] = [0, 0];
    for (const [node, share] of shares)
      for (filled += share * this.nodeOfUnit.length; unit < Math.round(filled); unit++) this.put(unit, node);
  }

  /** A thread starts, and touches its parts. Returns the shares of its misses by node, which are kept up to date. */
  addUser(uses: readonly Use[], node: number): Float64Array {
    for (const { offsetBytes, bytes } of uses) {
      for (
        let unit = Math.floor(offsetBytes / this.unitBytes);
        unit * this.unitBytes < offsetBytes + bytes;
        unit++
      )
        if (this.nodeOfUnit[unit] === UNTOUCHED) this.put(unit, node);
    }
    const heat = heatOf(uses, this.unitBytes);
    const shares = new Float64Array(this.nodes);
    heat.forEach((share, unit) => share > 0 && (shares[this.nodeOfUnit[unit]!]! += share));
    this.users.set(shares, heat);
    return shares;
  }

  removeUser(shares: Float64Array): void {
    this.users.delete(shares);
  }

  unitAt(address: number): number {
    return Math.floor((address - BASE_ADDRESS) / this.unitBytes);
  }

  /** Returns how many units changed their node. */
  move(addresses: readonly number[], node: number): number {
    const users = [...this.users];
    let moved = 0;
    for (const address of addresses) {
      const unit = this.unitAt(address);
      const from = this.nodeOfUnit[unit] ?? UNTOUCHED;
      if (from === UNTOUCHED || from === node) continue;
      this.unitsOnNode[from]!--;
      this.put(unit, node);
      moved++;
      for (const [shares, heat] of users) {
        shares[from]! -= heat[unit] ?? 0;
        shares[node]! += heat[unit] ?? 0;
      }
    }
    return moved;
  }

  private put(unit: number, node: number): void {
    this.nodeOfUnit[unit] = node;
    this.unitsOnNode[node]!++;
  }
}
