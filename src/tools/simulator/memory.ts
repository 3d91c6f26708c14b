import { sum } from '../../util/collections.js';
import type { Mapping, MemoryHost, Residence } from '../../host/memory.js';
import type { Failure } from '../../host/job.js';
import { MIB } from '../../util/units.js';
import { BASE_ADDRESS } from './address-space.js';
import type { VirtualClock } from './clock.js';
import type { Hardware } from './model.js';
import type { SimulatedProcess } from './world.js';

const NOT_MAPPED = -14;

/** Each process is one private mapping. Moves take turns, since only one thread's rate has been measured. */
export class SimulatedMemory implements MemoryHost {
  readonly blocked = undefined;
  readonly pageBytes: number;
  readonly hugePageBytes = 2 * MIB;
  movedBytes = 0;
  private freeAt = 0;

  constructor(
    private readonly hardware: Hardware,
    private readonly clock: VirtualClock,
  ) {
    this.pageBytes = hardware.unitBytes < this.hugePageBytes ? hardware.unitBytes : 4096;
  }

  residentBytes({ space }: SimulatedProcess): number {
    return sum(space.unitsOnNode, Number) * space.unitBytes;
  }

  gpuNodes(): number[] {
    return [];
  }

  clearReferenced(): Promise<boolean> {
    return Promise.resolve(true);
  }

  mappings(process: SimulatedProcess): Promise<Mapping[]> {
    const residentBytes = this.residentBytes(process);
    const touched = sum(process.threads, ({ plan, phase }) => plan.phases[phase]!.footprintBytes);
    return Promise.resolve([
      {
        start: BASE_ADDRESS,
        end: BASE_ADDRESS + process.space.bytes,
        kind: 'private',
        residentBytes,
        sharedBytes: 0,
        referencedBytes: Math.min(touched, residentBytes),
        hugeBytes: this.hardware.unitBytes > this.pageBytes ? residentBytes : 0,
      },
    ]);
  }

  residences({ space }: SimulatedProcess): Promise<Map<number, Residence>> {
    const held = [...space.unitsOnNode.entries()].filter(([, units]) => units > 0);
    const bytesByNode = new Map(held.map(([node, units]) => [node, units * space.unitBytes]));
    return Promise.resolve(new Map([[BASE_ADDRESS, { hasUserPolicy: false, bytesByNode }]]));
  }

  locate({ space }: SimulatedProcess, addresses: readonly number[]): Int32Array {
    const nodes = new Int32Array(addresses.length);
    for (let index = 0; index < nodes.length; index++)
      nodes[index] = space.nodeOfUnit[space.unitAt(addresses[index]!)] ?? NOT_MAPPED;
    return nodes;
  }

  async move(
    process: SimulatedProcess,
    addresses: readonly number[],
    node: number,
  ): Promise<Failure | undefined> {
    const { hardware, clock } = this;
    // Small pages that are asked for in a huge one are one move.
    const asked = new Set(addresses.map((address) => process.space.unitAt(address))).size;
    this.freeAt =
      Math.max(this.freeAt, clock.now) + (asked * hardware.unitBytes) / hardware.moveBytesPerSecond;
    await clock.sleep(this.freeAt - clock.now);
    if (process.threads.size === 0) return { failed: 'gone' };
    this.movedBytes += process.movePages(addresses, node, hardware);
    return undefined;
  }

  spareBytes(): number {
    return Infinity;
  }
}
