import type { ByNode, Domain, SharedData, Snapshot, Thread } from 'dino-numa';
import type { Behaviour } from './behaviour.js';
import { Bin, lowest, type Level, type Occupant } from './bins.js';
import { cacheWeight, controllerWeight, distanceWeight, REFILL_SECONDS, RESOLUTION, total } from './cost.js';

/** Hunger that is served from where some memory lies, wherever the thread runs. */
export interface Tie {
  readonly load: number;
  readonly byNode: ByNode;
  readonly data?: SharedData;
}

/** A thread's next bin, and its next ties. */
export interface Change {
  readonly occupant: Occupant;
  readonly bin: Bin;
  readonly ties: readonly Tie[];
}

const NO_TIES: readonly Tie[] = [];
const USUAL_BYTES_PER_SECOND = 2 ** 30;

/** The threads on their nodes, and the hunger that each node's controller serves. */
export class Nodes implements Level {
  readonly bins: readonly Bin[];
  readonly occupants: Occupant[] = [];
  readonly sharedData: readonly SharedData[];
  readonly bytesPerSecond: number;
  readonly resolution: number;
  private byId: Map<number, Occupant> | undefined;
  readonly binOfDomain = new Map<number, Bin>();
  private readonly freeBytes = new Map<Bin, number>();
  private readonly distances = new Map<Bin, readonly number[]>();
  private readonly ties = new Map<Occupant, readonly Tie[]>();

  constructor(snapshot: Snapshot, behaviours: ReadonlyMap<number, Behaviour>) {
    const { domains, threads, nodes, seconds } = snapshot;
    const ids = [...new Set(domains.map(({ node }) => node))];
    this.bytesPerSecond = snapshot.moveBytesPerSecond ?? USUAL_BYTES_PER_SECOND;
    this.resolution = RESOLUTION[snapshot.source];
    this.bins = ids.map((id) => {
      const bin = binFor(domains.filter(({ node }) => node === id));
      const { distances, freeBytes = Infinity } = nodes?.find((node) => node.id === id) ?? {};
      for (const domain of bin.domains) this.binOfDomain.set(domain.id, bin);
      this.freeBytes.set(bin, freeBytes);
      this.distances.set(
        bin,
        ids.map((to) => (to === id ? 0 : distanceWeight(distances?.[to]))),
      );
      return bin;
    });
    for (const thread of threads) {
      const { hunger, doubt, since } = behaviours.get(thread.id)!;
      const bin = this.startOf(thread);
      const occupant = {
        thread,
        hunger,
        doubt,
        lastedSeconds: seconds - since,
        load: hunger,
        allowed: thread.allowedDomains,
        bin,
        seat: 0,
        reason: undefined,
      };
      this.occupants.push(occupant);
      bin.add(occupant);
      this.tieToFixedMemory(occupant);
    }
    this.sharedData = snapshot.sharedData ?? [];
    for (const data of this.sharedData) this.tieToSharedData(data);
  }

  usersOf({ users }: SharedData): Occupant[] {
    const byId = (this.byId ??= new Map(this.occupants.map((one) => [one.thread.id, one])));
    return users.map(({ thread }) => byId.get(thread)!);
  }

  tiesOf(occupant: Occupant): readonly Tie[] {
    return this.ties.get(occupant) ?? NO_TIES;
  }

  /** Whether the scheduler has taken it away from its memory. */
  isStray({ thread: { placed, home, domain } }: Occupant): boolean {
    return !placed && home !== null && home !== this.binOfDomain.get(domain)!.node;
  }

  hasRoom(bin: Bin, bytes: number): boolean {
    return bytes <= Math.max(0, this.freeBytes.get(bin)!);
  }

  /** What has to move for it to have its memory there. */
  bytesToBring({ thread }: Occupant, { node }: Bin): number {
    const there = thread.trafficByNode ? (thread.trafficByNode[node] ?? 0) : Number(thread.home === node);
    return thread.home === null ? 0 : (thread.movableBytes ?? thread.hotBytes) * Math.max(0, 1 - there);
  }

  priceIn(occupant: Occupant, bin: Bin): number {
    const bytes = this.bytesToBring(occupant, bin);
    const isNew = bin !== this.binOfDomain.get(occupant.thread.domain);
    if (isNew && bin !== occupant.bin && bin.node !== occupant.thread.home && !this.hasRoom(bin, bytes))
      return Infinity;
    // A stray has only just come to its caches.
    return bytes / this.bytesPerSecond + (isNew && !this.isStray(occupant) ? REFILL_SECONDS : 0);
  }

  distanceCostIn(occupant: Occupant, bin: Bin, ties = this.tiesOf(occupant)): number {
    if (ties.length === 0) return 0;
    const distances = this.distances.get(bin)!;
    let cost = 0;
    this.bins.forEach(({ node }, index) => (cost += distances[index]! * tiedLoad(ties, node)));
    return cost;
  }

  move(occupant: Occupant, bin: Bin, reason: string): void {
    this.freeBytes.set(bin, this.freeBytes.get(bin)! - this.bytesToBring(occupant, bin));
    bin.take(occupant);
    occupant.reason = reason;
  }

  /** The rest of its hunger goes with it. */
  setTies(occupant: Occupant, ties: readonly Tie[]): void {
    const before = this.tiesOf(occupant);
    if (ties === before) return;
    for (const bin of this.bins) bin.load += tiedLoad(ties, bin.node) - tiedLoad(before, bin.node);
    const load = untiedLoad(occupant, ties);
    occupant.bin.load += load - occupant.load;
    occupant.load = load;
    this.ties.set(occupant, ties);
  }

  /** What these changes, made together, would save in each second. */
  gainOf(changes: readonly Change[]): number {
    let gain = total(
      changes,
      ({ occupant, bin, ties }) =>
        this.distanceCostIn(occupant, occupant.bin) - this.distanceCostIn(occupant, bin, ties),
    );
    for (const served of this.bins) {
      // No thread waits for itself, so each one's square is taken out of the square of the sum.
      let { load } = served;
      let squares = 0;
      for (const { occupant, bin, ties } of changes) {
        const before =
          tiedLoad(this.tiesOf(occupant), served.node) + (occupant.bin === served ? occupant.load : 0);
        const after = tiedLoad(ties, served.node) + (bin === served ? untiedLoad(occupant, ties) : 0);
        load += after - before;
        squares += after ** 2 - before ** 2;
      }
      gain += served.weight * (served.load ** 2 - load ** 2 + squares);
    }
    return gain;
  }

  private startOf({ domain, allowedDomains, home }: Thread): Bin {
    const here = this.binOfDomain.get(domain)!;
    if (here.isOpenTo(allowedDomains)) return here;
    const open = this.bins.filter((bin) => bin.isOpenTo(allowedDomains));
    return lowest(open, (bin) => (bin.node === home ? -1 : bin.crowding(1))) ?? here;
  }

  private tieToFixedMemory(occupant: Occupant): void {
    const { hotBytes, movableBytes = hotBytes, trafficByNode } = occupant.thread;
    if (trafficByNode && movableBytes < hotBytes)
      this.setTies(occupant, [
        { load: occupant.hunger * (1 - movableBytes / hotBytes), byNode: trafficByNode },
      ]);
  }

  private tieToSharedData(data: SharedData): void {
    // What cannot move has its tie already.
    if (!data.isMovable) return;
    const users = this.usersOf(data);
    const isTogether = users.every(({ bin }) => bin === users[0]!.bin);
    users.forEach((user, index) => {
      const byNode = isTogether ? { [user.bin.node]: 1 } : data.trafficByNode;
      const tie = { load: Math.min(user.load, user.hunger * data.users[index]!.share), byNode, data };
      this.setTies(user, [...this.tiesOf(user), tie]);
    });
  }
}

/** A node's caches are taken as one, since its threads will be spread evenly over them. */
const binFor = (domains: readonly Domain[]): Bin =>
  new Bin(domains, controllerWeight(domains) + cacheWeight(domains), `node ${domains[0]!.node}`);

function tiedLoad(ties: readonly Tie[], node: number): number {
  let sum = 0;
  for (const { load, byNode } of ties) sum += load * (byNode[node] ?? 0);
  return sum;
}

const untiedLoad = ({ hunger }: Occupant, ties: readonly Tie[]): number =>
  ties.length === 0 ? hunger : Math.max(0, hunger - total(ties, ({ load }) => load));
