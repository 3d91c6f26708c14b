// What contention costs. docs/simulator.md has the equations, their limits, and how the constants were fitted.
import type { Machine } from '../topology/machine.js';
import { MIB } from '../util/units.js';

export interface Hardware {
  /** For an instruction that misses nothing. */
  readonly instructionSeconds: number;
  /** What a miss to idle local memory stalls a thread for, after its overlap with others. */
  readonly missSeconds: number;
  /** What a remote miss adds, as a share of that. */
  readonly remoteLatency: number;
  /** The misses a second by other threads that add that much again at a memory controller. */
  readonly controllerLoad: number;
  /** The same for the link between two nodes. */
  readonly linkLoad: number;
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

export class ContentionModel {
  readonly nodes: number;
  private readonly nodeOfDomain: number[];
  private readonly sharedBytes: number[];
  private readonly fairBytes: number;
  private readonly cacheTraffic: Float64Array;
  private readonly controllerTraffic: Float64Array;
  private readonly linkTraffic: Float64Array;

  constructor(
    { domains, topology, cacheShareBytes }: Machine,
    private readonly hardware: Hardware,
  ) {
    this.nodeOfDomain = domains.map(({ memoryNode }) => Math.max(0, memoryNode));
    this.nodes = Math.max(0, ...topology.nodes.map(({ id }) => id)) + 1;
    this.sharedBytes = domains.map(({ cores }) => cores.length * cacheShareBytes);
    this.fairBytes = hardware.privateCacheBytes + cacheShareBytes;
    this.cacheTraffic = new Float64Array(domains.length);
    this.controllerTraffic = new Float64Array(this.nodes);
    this.linkTraffic = new Float64Array(this.nodes ** 2);
  }

  nodeOf(domain: number): number {
    return this.nodeOfDomain[domain]!;
  }

  /** Speeds set the traffic and traffic sets the speeds. Each step goes half-way to where they would agree. */
  settle(runners: readonly Runner[], steps = STEPS_TO_SETTLE): void {
    for (let step = 0; step < steps; step++) {
      this.countTraffic(runners);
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
    for (const totals of [this.cacheTraffic, this.controllerTraffic, this.linkTraffic]) totals.fill(0);
    for (const runner of runners) {
      const [traffic, home] = [trafficOf(runner), this.nodeOf(runner.domain)];
      this.cacheTraffic[runner.domain]! += this.pressureOf(runner);
      for (let node = 0; node < this.nodes; node++) {
        const part = traffic * (runner.accessShares[node] ?? 0);
        this.controllerTraffic[node]! += part;
        if (node !== home) this.linkTraffic[this.linkBetween(home, node)]! += part;
      }
    }
  }

  private adjust(runner: Runner): void {
    const { instructionSeconds, missSeconds, remoteLatency, controllerLoad, linkLoad, privateCacheBytes } =
      this.hardware;
    const [traffic, home] = [trafficOf(runner), this.nodeOf(runner.domain)];
    const cacheShare = this.pressureOf(runner) / this.cacheTraffic[runner.domain]!;
    const misses = missesAt(runner.curve, privateCacheBytes + cacheShare * this.sharedBytes[runner.domain]!);
    let latency = 0;
    for (let node = 0; node < this.nodes; node++) {
      const share = runner.accessShares[node] ?? 0;
      if (share === 0) continue;
      const own = traffic * share;
      const remote =
        node === home
          ? 0
          : remoteLatency + (this.linkTraffic[this.linkBetween(home, node)]! - own) / linkLoad;
      latency += share * (1 + (this.controllerTraffic[node]! - own) / controllerLoad + remote);
    }
    const speed = 1 / (instructionSeconds + (misses / 1000) * missSeconds * latency);
    const isFirst = runner.speed === 0;
    runner.misses = isFirst ? misses : (runner.misses + misses) / 2;
    runner.speed = isFirst ? speed : (runner.speed + speed) / 2;
  }
}

/** Misses a second. */
const trafficOf = ({ misses, speed, activeShare }: Runner): number => (misses / 1000) * speed * activeShare;
