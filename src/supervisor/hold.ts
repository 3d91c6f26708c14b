// Under the kernel's balancing, a thread that wanders to another node drags its memory after it. A good start
// would be lost in the time that a first measurement takes, so for that time a thread is held where its memory is.
import { addTo, groupBy, minBy, sum } from '../util/collections.js';
import type { Machine } from '../topology/machine.js';
import type { Emit } from '../host/events.js';
import type { Host, JobThread } from '../host/host.js';
import type { Pins } from './pins.js';
import type { BusyPeriod } from './busy-threads.js';

// The least memory that is worth guarding, in cache shares.
const WORTH_HOLDING = 8;
const HOLD_INTERVALS = 16;

interface Newcomer {
  intervals: number;
  node?: number;
}

export class Holds {
  /** They stay here through a pause, such as the barrier after a job's set-up. */
  private readonly newcomers = new Map<JobThread, Newcomer>();
  private readonly seen = new WeakSet<JobThread>();
  private held = new Set<JobThread>();

  constructor(
    private readonly host: Host,
    private readonly pins: Pins,
    private readonly emit: Emit,
  ) {}

  has(thread: JobThread): boolean {
    return this.held.has(thread);
  }

  async update(periods: readonly BusyPeriod[], machine: Machine): Promise<void> {
    for (const { thread, admitted } of periods) {
      if (!this.seen.has(thread)) this.newcomers.set(thread, { intervals: 0 });
      this.seen.add(thread);
      if (admitted) this.newcomers.delete(thread);
    }
    for (const [thread, newcomer] of this.newcomers)
      if (++newcomer.intervals > HOLD_INTERVALS) this.newcomers.delete(thread);

    this.held = new Set();
    if (periods.length < 2) return;
    const roaming: [JobThread, Newcomer][] = [];
    for (const [process, threads] of groupBy(this.newcomers, ([thread]) => thread.process)) {
      if ((this.host.memory.residentBytes(process) ?? 0) < WORTH_HOLDING * machine.cacheShareBytes) continue;
      for (const [thread, newcomer] of threads) {
        // A thread that is bound does not wander.
        if (this.pins.ownMask(thread) !== machine.mask) continue;
        // Nothing tells yet which memory belongs to which thread of a process, so those stay where they run.
        newcomer.node ??=
          threads.length > 1 ? this.nodeRunOn(thread, machine) : await this.nodeOfMemory(thread);
        roaming.push([thread, newcomer]);
      }
    }

    const nodes = groupBy(machine.domains, ({ memoryNode }): number | undefined => memoryNode);
    this.relieveCrowding(
      roaming,
      new Map([...nodes].map(([node, domains]) => [node, sum(domains, ({ cpus }) => cpus.length)])),
      machine,
    );
    for (const [thread, { node }] of roaming) {
      const mask = nodes.get(node)?.reduce((all, domain) => all | domain.mask, 0n);
      if (mask && !this.pins.get(thread) && !this.pins.pin(thread, undefined, mask))
        this.emit({ type: 'hold', thread });
      if (this.pins.get(thread)) this.held.add(thread);
    }
  }

  /** Where more threads are at home than a node has CPUs, memory must move anyway. They go to the emptiest nodes. */
  private relieveCrowding(
    roaming: readonly [JobThread, Newcomer][],
    cpus: ReadonlyMap<number | undefined, number>,
    machine: Machine,
  ): void {
    const byNode = groupBy(roaming, ([, { node }]) => node);
    const crowded = [...byNode].flatMap(([node, { length }]) =>
      length > (cpus.get(node) ?? 0) ? [node] : [],
    );
    const load = new Map(
      [...byNode].map(([node, { length }]) => [node, crowded.includes(node) ? 0 : length]),
    );
    for (const [thread, newcomer] of crowded.flatMap((node) => byNode.get(node)!)) {
      if (!this.pins.get(thread)) {
        const choices = [this.nodeRunOn(thread, machine), ...cpus.keys()].filter((node) => cpus.has(node));
        newcomer.node = minBy(choices, (node) => (load.get(node) ?? 0) / cpus.get(node)!);
      }
      addTo(load, newcomer.node, 1);
    }
  }

  private nodeRunOn(thread: JobThread, machine: Machine): number | undefined {
    return machine.domainOfCpu.get(this.host.lastCpu(thread) ?? -1)?.memoryNode;
  }

  private async nodeOfMemory({ process }: JobThread): Promise<number | undefined> {
    const totals = new Map<number, number>();
    for (const { bytesByNode } of (await this.host.memory.residences(process))?.values() ?? []) {
      for (const [node, bytes] of bytesByNode) addTo(totals, node, bytes);
    }
    return minBy(totals, ([, bytes]) => -bytes)?.[0];
  }
}
