// What a present-day kernel does to a job by itself: its scheduler lets threads wander, and its balancing moves pages.
import { getOrAdd } from '../../util/collections.js';
import { MIB } from '../../util/units.js';
import { drawAddress } from './address-space.js';
import type { SimulatedMachine } from './machines.js';
import type { SimulatedProcess, World } from './world.js';

/** How often a thread changes places with another. It is a guess: on a real machine it follows from what else runs. */
const WANDERINGS_PER_SECOND = 1 / 120;
/** The most that the balancing scans of a process. */
const SCAN_BYTES_PER_SECOND = 256 * MIB;

export class SimulatedKernel {
  movedBytes = 0;
  /** By unit of memory, the node that last faulted on it. */
  private readonly lastNodes = new WeakMap<SimulatedProcess, Map<number, number>>();
  private actedAt = 0;

  constructor(
    private readonly world: World,
    private readonly simulated: SimulatedMachine,
    private readonly random: () => number,
  ) {}

  /** It acts once for each second that the world has moved on by. */
  catchUp(): void {
    for (; this.actedAt + 1 <= this.world.seconds; this.actedAt++) {
      this.wander();
      this.balance();
    }
  }

  private wander(): void {
    const { threads } = this.world;
    for (const thread of threads)
      if (this.random() < WANDERINGS_PER_SECOND)
        this.world.exchange(thread, threads[Math.floor(this.random() * threads.length)]!);
  }

  /** A page moves when two faults in a row come from one node, so one that all nodes use moves seldom. */
  private balance(): void {
    const { machine, hardware } = this.simulated;
    for (const { process, plan, domain, accessShares } of this.world.threads) {
      const node = machine.domains[domain]!.memoryNode;
      if (accessShares[node]! > 0.999) continue;
      const { space, threads } = process;
      const lastNodes = getOrAdd(this.lastNodes, process, () => new Map<number, number>());
      const faults = Math.min(SCAN_BYTES_PER_SECOND, space.bytes) / space.unitBytes / threads.size;
      const due: number[] = [];
      for (let fault = 0; fault < faults; fault++) {
        const address = drawAddress(plan.uses, this.random);
        if (lastNodes.get(space.unitAt(address)) === node) due.push(address);
        lastNodes.set(space.unitAt(address), node);
      }
      this.movedBytes += process.movePages(due, node, hardware);
    }
  }
}
