// What contention costs. docs/evaluation.md has the equations, their limits, and how the constants were fitted.
import type { Machine } from '../topology/machine.js';
import { MIB } from '../util/units.js';

export interface Hardware {
  /** For an instruction that misses nothing. */
  readonly instructionSeconds: number;
  /** What a miss to idle local memory stalls a thread for, after its overlap with others. */
  readonly missSeconds: number;
  /** What a remote miss adds, as a share of that, at `remoteDistance` in the firmware's table. */
  readonly remoteLatency: number;
  readonly remoteDistance: number;
  /** The misses a second by other threads that add that much again at a memory controller. */
  readonly controllerLoad: number;
  /** The same for the link between two nodes. */
  readonly linkLoad: number;
  /** The most misses a second that a controller can serve, and a link can carry. */
  readonly controllerCeiling: number;
  readonly linkCeiling: number;
  /** A core's own cache, which others cannot take. */
  readonly privateCacheBytes: number;
  /** What moves at once: a page, or a huge page. */
  readonly unitBytes: number;
  readonly moveBytesPerSecond: number;
  /** How long a process stands still for each unit that moves. */
  readonly moveStallSeconds: number;
}

/** Misses per 1000 instructions with each of `CURVE_BYTES` of cache. */
export type MissCurve = readonly number[];
export const CURVE_BYTES = [0.5 * MIB, 2 * MIB, 8 * MIB, 32 * MIB];

/** Each size is four times the last. Between them it is linear in the logarithm of the size. */
export function missesAt(curve: MissCurve, cacheBytes: number): number {
  const position = Math.min(Math.max(Math.log2(cacheBytes / CURVE_BYTES[0]!) / 2, 0), CURVE_BYTES.length - 1);
  const below = Math.min(Math.floor(position), CURVE_BYTES.length - 2);
  return curve[below]! + (position - below) * (curve[below + 1]! - curve[below]!);
}

/** A running thread. The model sets the last two, and starts from what they were. */
export interface Runner {
  readonly domain: number;
  readonly curve: MissCurve;
  /** By node: the share of its misses that go there. */
  readonly accessShares: ArrayLike<number>;
  /** The share of the time that it has a CPU and is not waiting for other ranks. */
  readonly activeShare: number;
  /** Per 1000 instructions. */
  misses: number;
  /** Instructions a second while it is active. */
  speed: number;
}

// So that a thread that hardly misses still holds a little of the cache.
const LEAST_TRAFFIC = 1000;
const STEPS_TO_SETTLE = 25;
const LOCAL_DISTANCE = 10;

/** The controllers, or the links: what each serves, and how long a miss waits there, in units of an idle miss. */
class Queues {
  readonly traffic: Float64Array;
  /** The wait that holds one to its ceiling. */
  private readonly backlog: Float64Array;

  constructor(
    count: number,
    private readonly load: number,
    private readonly ceiling: number,
  ) {
    this.traffic = new Float64Array(count);
    this.backlog = new Float64Array(count);
  }

  waitAt(queue: number, ownTraffic: number): number {
    return (this.traffic[queue]! - ownTraffic) / this.load + this.backlog[queue]!;
  }

  /** The wait grows while more is asked than can be served, and shrinks to nothing otherwise. */
  updateBacklogs(): void {
    this.traffic.forEach((traffic, queue) => {
      const change = ((1 + this.waitAt(queue, 0)) * Math.min(traffic / this.ceiling - 1, 1)) / 2;
      this.backlog[queue] = Math.max(0, this.backlog[queue]! + change);
    });
  }
}

export class ContentionModel {
  readonly nodes: number;
  private readonly nodeOfDomain: number[];
  private readonly sharedBytes: number[];
  private readonly fairBytes: number;
  private readonly cacheTraffic: Float64Array;
  private readonly controllers: Queues;
  private readonly links: Queues;
  /** By link: how far it reaches, where `remoteDistance` is 1. */
  private readonly lengths: Float64Array;

  constructor(
    { domains, topology, lastLevelShareBytes }: Machine,
    private readonly hardware: Hardware,
  ) {
    this.nodeOfDomain = domains.map(({ memoryNode }) => Math.max(0, memoryNode));
    this.nodes = Math.max(0, ...topology.nodes.map(({ id }) => id)) + 1;
    this.sharedBytes = domains.map(({ cores }) => cores.length * lastLevelShareBytes);
    this.fairBytes = hardware.privateCacheBytes + lastLevelShareBytes;
    this.cacheTraffic = new Float64Array(domains.length);
    this.controllers = new Queues(this.nodes, hardware.controllerLoad, hardware.controllerCeiling);
    this.links = new Queues(this.nodes ** 2, hardware.linkLoad, hardware.linkCeiling);
    this.lengths = new Float64Array(this.nodes ** 2).fill(1);
    for (const { id, distances } of topology.nodes)
      for (const [other, distance] of Object.entries(distances))
        if (distance > LOCAL_DISTANCE)
          this.lengths[this.linkBetween(id, Number(other))] =
            (distance - LOCAL_DISTANCE) / (hardware.remoteDistance - LOCAL_DISTANCE);
  }

  nodeOf(domain: number): number {
    return this.nodeOfDomain[domain]!;
  }

  /** Speeds set the traffic and traffic sets the speeds. Each step goes half-way to where they would agree. */
  settle(runners: readonly Runner[], steps = STEPS_TO_SETTLE): void {
    for (let step = 0; step < steps; step++) {
      this.countTraffic(runners);
      this.controllers.updateBacklogs();
      this.links.updateBacklogs();
      for (const runner of runners) this.adjust(runner);
    }
  }

  private linkBetween(a: number, b: number): number {
    return Math.min(a, b) * this.nodes + Math.max(a, b);
  }

  /** How fast it would fill the cache from a fair share. Its actual misses would make the shares swing for ever. */
  private pressureOf({ curve, speed, activeShare }: Runner): number {
    return (missesAt(curve, this.fairBytes) / 1000) * speed * activeShare + LEAST_TRAFFIC;
  }

  private countTraffic(runners: readonly Runner[]): void {
    for (const totals of [this.cacheTraffic, this.controllers.traffic, this.links.traffic]) totals.fill(0);
    for (const runner of runners) {
      const [traffic, home] = [trafficOf(runner), this.nodeOf(runner.domain)];
      this.cacheTraffic[runner.domain]! += this.pressureOf(runner);
      for (let node = 0; node < this.nodes; node++) {
        const part = traffic * (runner.accessShares[node] ?? 0);
        this.controllers.traffic[node]! += part;
        if (node !== home) this.links.traffic[this.linkBetween(home, node)]! += part;
      }
    }
  }

  private adjust(runner: Runner): void {
    const { instructionSeconds, missSeconds, remoteLatency, privateCacheBytes } = this.hardware;
    const [traffic, home] = [trafficOf(runner), this.nodeOf(runner.domain)];
    const cacheShare = this.pressureOf(runner) / this.cacheTraffic[runner.domain]!;
    const misses = missesAt(runner.curve, privateCacheBytes + cacheShare * this.sharedBytes[runner.domain]!);
    let latency = 0;
    for (let node = 0; node < this.nodes; node++) {
      const share = runner.accessShares[node] ?? 0;
      if (share === 0) continue;
      const [own, link] = [traffic * share, this.linkBetween(home, node)];
      const remote = node === home ? 0 : this.lengths[link]! * (remoteLatency + this.links.waitAt(link, own));
      latency += share * (1 + this.controllers.waitAt(node, own) + remote);
    }
    const speed = 1 / (instructionSeconds + (misses / 1000) * missSeconds * latency);
    const isFirst = runner.speed === 0;
    runner.misses = isFirst ? misses : (runner.misses + misses) / 2;
    runner.speed = isFirst ? speed : (runner.speed + speed) / 2;
  }
}

/** Misses a second. */
const trafficOf = ({ misses, speed, activeShare }: Runner): number => (misses / 1000) * speed * activeShare;
