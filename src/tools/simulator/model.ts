// What contention costs. docs/evaluation.md has the equations, their limits, and how the constants were fitted.
import type { Machine } from '../../host/topology/machine.js';
import { MIB } from '../../util/units.js';

/** Something that misses queue for: a memory controller, the link between two sockets, or a cache's link to memory. */
export interface Resource {
  /** The most misses a second that it can serve. */
  readonly ceiling: number;
  /** What a miss waits there when other threads fill it, in idle misses: a part that grows evenly, and one that comes late. */
  readonly slope: number;
  readonly knee: number;
}

export interface Hardware {
  /** For an instruction that misses nothing. */
  readonly instructionSeconds: number;
  /** What a rare miss to idle local memory stalls a thread for. */
  readonly missSeconds: number;
  /** Misses within so many instructions of each other overlap. */
  readonly overlapInstructions: number;
  /** What a remote miss adds to the latency, as a fraction, at `remoteDistance` in the firmware's table. */
  readonly remoteLatency: number;
  readonly remoteDistance: number;
  /** A miss from another socket loads the controller as much as so many local ones. */
  readonly remoteLoad: number;
  readonly controller: Resource;
  readonly socketLink: Resource;
  readonly cacheLink: Resource;
  /** A core's own cache, which others cannot take. */
  readonly privateCacheBytes: number;
  /** What moves at once: a page, or a huge page. */
  readonly unitBytes: number;
  readonly moveBytesPerSecond: number;
  /** For each unit that moves, how long the threads that use it stand still, and how long the rest of its process does. */
  readonly userStallSeconds: number;
  readonly flushSeconds: number;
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

/** The time of one instruction. `misses` are per 1000 instructions, and `latency` is 1 for idle local memory. */
export function instructionSecondsAt(hardware: Hardware, misses: number, latency = 1): number {
  const perInstruction = misses / 1000;
  const overlap = 1 + perInstruction * hardware.overlapInstructions;
  return hardware.instructionSeconds + (perInstruction * hardware.missSeconds * latency) / overlap;
}

/** A running thread. The model sets the last two, and starts from what they were. */
export interface Runner {
  readonly domain: number;
  readonly curve: MissCurve;
  /** By node: the fraction of its misses that go there. */
  readonly accessShares: ArrayLike<number>;
  /** The fraction of the time that it has a CPU and is not waiting for other ranks. */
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

/** What a miss waits at a resource that other threads fill to this fraction of its ceiling. */
export function waitAt({ slope, knee }: Resource, load: number): number {
  const squared = Math.min(load, 1) ** 2;
  const fourth = squared * squared;
  return slope * load + knee * fourth * fourth * squared;
}

/** All resources of one kind: what each serves, and how long a miss waits there. */
class Queues {
  readonly traffic: Float64Array;
  /** The further wait that holds each to its ceiling. */
  private readonly backlog: Float64Array;

  constructor(
    count: number,
    private readonly resource: Resource,
  ) {
    this.traffic = new Float64Array(count);
    this.backlog = new Float64Array(count);
  }

  wait(queue: number, ownTraffic: number): number {
    const { resource } = this;
    return waitAt(resource, (this.traffic[queue]! - ownTraffic) / resource.ceiling) + this.backlog[queue]!;
  }

  /** The backlog grows while more is asked than can be served, and shrinks to nothing otherwise. */
  updateBacklogs(): void {
    for (let queue = 0; queue < this.traffic.length; queue++) {
      const excess = Math.min(this.traffic[queue]! / this.resource.ceiling - 1, 1);
      this.backlog[queue] = Math.max(0, this.backlog[queue]! + ((1 + this.wait(queue, 0)) * excess) / 2);
    }
  }
}

const NO_LINK = -1;

export class ContentionModel {
  readonly nodes: number;
  private readonly nodeOfDomain: number[];
  private readonly sharedBytes: number[];
  private readonly fairBytes: number;
  private readonly cachePressure: Float64Array;
  private readonly controllers: Queues;
  private readonly socketLinks: Queues;
  private readonly cacheLinks: Queues;
  /** By pair of nodes: how far apart they are, where `remoteDistance` is 1, and the link between their sockets. */
  private readonly lengths: Float64Array;
  private readonly links: Int32Array;

  constructor(
    { domains, topology, lastLevelShareBytes }: Machine,
    private readonly hardware: Hardware,
  ) {
    const nodes = (this.nodes = Math.max(0, ...topology.nodes.map(({ id }) => id)) + 1);
    this.nodeOfDomain = domains.map(({ memoryNode }) => Math.max(0, memoryNode));
    this.sharedBytes = domains.map(({ cores }) => cores.length * lastLevelShareBytes);
    this.fairBytes = hardware.privateCacheBytes + lastLevelShareBytes;
    this.cachePressure = new Float64Array(domains.length);
    this.controllers = new Queues(nodes, hardware.controller);
    this.socketLinks = new Queues(nodes ** 2, hardware.socketLink);
    this.cacheLinks = new Queues(domains.length, hardware.cacheLink);
    this.lengths = new Float64Array(nodes ** 2);
    this.links = new Int32Array(nodes ** 2).fill(NO_LINK);
    const sockets = socketsOfNodes(topology);
    for (const from of topology.nodes)
      for (const to of topology.nodes.filter((node) => node !== from)) {
        const [pair, a, b] = [from.id * nodes + to.id, sockets.get(from.id)!, sockets.get(to.id)!];
        const beyondLocal = (from.distances[to.id] ?? 0) - LOCAL_DISTANCE;
        this.lengths[pair] = beyondLocal > 0 ? beyondLocal / (hardware.remoteDistance - LOCAL_DISTANCE) : 1;
        if (a !== b) this.links[pair] = Math.min(a, b) * nodes + Math.max(a, b);
      }
  }

  nodeOf(domain: number): number {
    return this.nodeOfDomain[domain]!;
  }

  /** Speeds set the traffic and traffic sets the speeds. Each step goes half-way to where they would agree. */
  settle(runners: readonly Runner[], steps = STEPS_TO_SETTLE): void {
    // How fast each would fill the cache from a fair share. Its actual misses would make the shares swing for ever.
    const fills = runners.map(({ curve, activeShare }) => missesAt(curve, this.fairBytes) * activeShare);
    const pressureOf = (index: number): number =>
      (fills[index]! / 1000) * runners[index]!.speed + LEAST_TRAFFIC;
    const queues = [this.controllers, this.socketLinks, this.cacheLinks];
    for (let step = 0; step < steps; step++) {
      this.cachePressure.fill(0);
      for (const { traffic } of queues) traffic.fill(0);
      for (let index = 0; index < runners.length; index++) this.count(runners[index]!, pressureOf(index));
      for (const kind of queues) kind.updateBacklogs();
      for (let index = 0; index < runners.length; index++) this.adjust(runners[index]!, pressureOf(index));
    }
  }

  /** Of a thread's mean miss, where 1 is that of idle local memory. */
  latencyOf(runner: Runner): number {
    const { remoteLatency, remoteLoad } = this.hardware;
    const [traffic, row] = [trafficOf(runner), this.nodeOf(runner.domain) * this.nodes];
    let latency = this.cacheLinks.wait(runner.domain, traffic);
    for (let node = 0; node < this.nodes; node++) {
      const share = runner.accessShares[node] ?? 0;
      if (share <= 0) continue;
      const [own, link] = [traffic * share, this.links[row + node]!];
      const way = remoteLatency + (link === NO_LINK ? 0 : this.socketLinks.wait(link, own));
      const atController = this.controllers.wait(node, link === NO_LINK ? own : own * remoteLoad);
      latency += share * (1 + atController + this.lengths[row + node]! * way);
    }
    return latency;
  }

  private count(runner: Runner, pressure: number): void {
    const [traffic, row] = [trafficOf(runner), this.nodeOf(runner.domain) * this.nodes];
    this.cachePressure[runner.domain]! += pressure;
    this.cacheLinks.traffic[runner.domain]! += traffic;
    for (let node = 0; node < this.nodes; node++) {
      const [part, link] = [traffic * (runner.accessShares[node] ?? 0), this.links[row + node]!];
      this.controllers.traffic[node]! += link === NO_LINK ? part : part * this.hardware.remoteLoad;
      if (link !== NO_LINK) this.socketLinks.traffic[link]! += part;
    }
  }

  private adjust(runner: Runner, pressure: number): void {
    const { hardware } = this;
    const sharedBytes = (pressure / this.cachePressure[runner.domain]!) * this.sharedBytes[runner.domain]!;
    const misses = missesAt(runner.curve, hardware.privateCacheBytes + sharedBytes);
    const speed = 1 / instructionSecondsAt(hardware, misses, this.latencyOf(runner));
    const isFirst = runner.speed === 0;
    runner.misses = isFirst ? misses : (runner.misses + misses) / 2;
    runner.speed = isFirst ? speed : (runner.speed + speed) / 2;
  }
}

/** By node, the first node of its socket. Where the sockets are not known, each node is one. */
function socketsOfNodes({ nodes, packages = [] }: Machine['topology']): Map<number, number> {
  const packageOf = ({ cpus }: (typeof nodes)[number]): object | undefined =>
    packages.find((own) => own.includes(cpus[0]!));
  return new Map(
    nodes.map((node) => {
      const own = packageOf(node);
      return [node.id, own ? nodes.find((other) => packageOf(other) === own)!.id : node.id];
    }),
  );
}

/** Misses a second. */
export const trafficOf = ({ misses, speed, activeShare }: Runner): number =>
  (misses / 1000) * speed * activeShare;
