// Keeps threads on the nodes where they first touch their data.
//
// In a job that takes most of the machine, any other process that runs for a moment makes the kernel push a thread
// aside, and it seldom comes back. So once the busy threads are spread evenly over the nodes, each is held on its own.
// That needs no measurement, and the policy takes over from there. Until then the supervisor treads lightly, or it
// would be that other process.
import type { Emit } from '../host/events.js';
import type { Host } from '../host/host.js';
import type { CpuMask } from '../topology/cpu-set.js';
import { domainsIn, maskOfNode, soleNodeOf, type Machine } from '../topology/machine.js';
import { groupBy, sum } from '../util/collections.js';
import type { BusyPeriod } from './busy-threads.js';
import type { Pins } from './pins.js';

/** For so long after the first thread has become busy, the rest of the job's may be about to. */
const STARTING_SECONDS = 5;

export class EvenHold {
  /** Each is held once, so that a policy that lets it go has the last word. */
  private readonly held = new WeakSet<BusyPeriod>();

  constructor(
    private readonly host: Host,
    private readonly pins: Pins,
    private readonly emit: Emit,
  ) {}

  /** Whether threads may be about to come, or to spread, that would then be held. */
  isWaiting(periods: readonly BusyPeriod[], machine: Machine): boolean {
    const isStarting = periods.every(({ since }) => this.host.now() - since < STARTING_SECONDS);
    const spareCpus = machine.domainOfCpu.size - periods.length;
    return isStarting && (spareCpus > 0 || (spareCpus === 0 && this.hasFree(periods, machine)));
  }

  /** Whether the kernel could push any of them to another node. */
  hasFree(periods: readonly BusyPeriod[], machine: Machine): boolean {
    return periods.some((period) => this.isFree(period, machine));
  }

  apply(periods: readonly BusyPeriod[], machine: Machine): void {
    const cpus = machine.domainOfCpu.size;
    const cores = sum(machine.domains, ({ cores }) => cores.length);
    // With most cores idle nothing is pushed aside, and a hold would only shrink the pools that start later.
    if (periods.length > cpus || 2 * periods.length < cores) return;
    const free = new Set(periods.filter((period) => this.isFree(period, machine)));
    if (free.size === 0) return;

    const byNode = groupBy(periods, ({ cpu = -1 }) => machine.domainOfCpu.get(cpu)?.memoryNode);
    const isEven = [...byNode].every(
      ([node = -1, { length }]) =>
        length <= Math.ceil((periods.length * (machine.cpusOfNode.get(node) ?? 0)) / cpus),
    );
    if (!isEven || byNode.size < 2) return;
    for (const [node, threads] of byNode)
      for (const period of threads)
        if (free.has(period)) this.hold(period, node!, maskOfNode(machine, node!));
    this.pins.save();
  }

  private isFree(period: BusyPeriod, machine: Machine): boolean {
    if (this.held.has(period) || this.pins.get(period.thread)) return false;
    return soleNodeOf(domainsIn(machine, period.ownMask ?? 0n)) === undefined;
  }

  private hold(period: BusyPeriod, node: number, nodeMask: CpuMask): void {
    const { thread, ownMask = 0n } = period;
    const mask = ownMask & nodeMask;
    this.held.add(period);
    if (mask !== 0n && !this.pins.pin(thread, mask, ownMask))
      this.emit({ type: 'hold', thread, node, isNarrower: true });
  }
}
