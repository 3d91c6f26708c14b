// The upper level of the search: groups of threads on nodes, with their memory.
//
// A group that is on one node has all of its memory there that can move, at the price of moving it. One that is split
// leaves its memory where it is. So taking a group to its memory and the memory to the group are both positions.
import { getOrAdd, groupBy, sum } from '../../util/collections.js';
import { MIB } from '../../util/units.js';
import type { ByNode, Snapshot, Thread } from '../contract.js';
import { Bin, Piece, riskOfMove, type Level, type Position, type Use } from './bins.js';
import {
  controllerWeight,
  distanceWeight,
  inertiaOf,
  LEAST_HUNGER_IF_REMOTE,
  type AppetiteOf,
} from './weights.js';

const USUAL_BYTES_PER_SECOND = 1024 * MIB;
/** Less of a thread's accesses than this may be remote without a complaint. */
const NEGLIGIBLE_SHARE = 0.05;

const sharesOf = ({ hotByNode, trafficByNode, home }: Thread): ByNode =>
  hotByNode ?? trafficByNode ?? (home === null ? {} : { [home]: 1 });

export class Nodes implements Level {
  readonly bins: readonly Bin[];
  readonly pieces: readonly Piece[];
  readonly bytesPerSecond: number;
  private readonly binOfDomain: Bin[] = [];
  /** By thread, the share of its accesses that go to shared data. */
  private readonly sharedShares: ReadonlyMap<number, number>;
  private readonly isFull: boolean;
  private readonly nodes: ReadonlyMap<number, NonNullable<Snapshot['nodes']>[number]>;

  constructor(
    snapshot: Snapshot,
    private readonly appetiteOf: AppetiteOf,
  ) {
    this.bytesPerSecond = snapshot.moveBytesPerSecond ?? USUAL_BYTES_PER_SECOND;
    this.nodes = new Map(snapshot.nodes?.map((node) => [node.id, node]));
    this.bins = [...groupBy(snapshot.domains, ({ node }) => node)].map(([node, domains]) => {
      const bin = new Bin(
        domains,
        `node ${node}`,
        controllerWeight(domains),
        this.nodes.get(node)?.freeBytes,
      );
      for (const { id } of domains) this.binOfDomain[id] = bin;
      return bin;
    });
    const users = snapshot.sharedData?.flatMap((data) => data.users);
    this.sharedShares = new Map(users?.map(({ thread, share }) => [thread, share]));
    this.isFull = snapshot.threads.length >= sum(this.bins, ({ cores, threads }) => cores - threads);
    const groups = groupBy(snapshot.threads, (thread) =>
      (thread.togetherDomains ?? thread.gatherDomains) ? thread.process : thread,
    );
    this.pieces = [...groups.values()].map((threads) => this.toPiece(threads));
  }

  binOf(domain: number): Bin {
    return this.binOfDomain[domain]!;
  }

  /** What an access from one node to another costs beyond a local one. */
  distance(from: Bin, node: number): number {
    return from.node === node ? 0 : distanceWeight(this.nodes.get(from.node)?.distances[node]);
  }

  private toPiece(threads: readonly Thread[]): Piece {
    const isOpen = (bin: Bin, { allowedDomains, togetherDomains, gatherDomains }: Thread): boolean =>
      bin.isOpenTo(allowedDomains) || bin.isOpenTo(togetherDomains ?? gatherDomains);
    const piece = new Piece(
      threads,
      sum(threads, (thread) => this.appetiteOf(thread).hunger),
      (bin) =>
        threads.every((thread) => isOpen(bin, thread))
          ? this.describe(threads, Array<Bin>(threads.length).fill(bin))
          : undefined,
    );
    const bins = threads.map(({ domain, allowedDomains }) =>
      [this.binOf(domain), ...this.bins].find((bin) => bin.isOpenTo(allowedDomains))!,
    );
    const isSplit = bins.some((bin) => bin !== bins[0]);
    const mustLeave = threads.length === 1 && bins[0] !== this.binOf(threads[0]!.domain);
    if (!mustLeave) piece.moveTo(isSplit ? this.describe(threads, bins) : piece.positionIn(bins[0]!));
    return piece;
  }

  private describe(threads: readonly Thread[], bins: readonly Bin[]): Position {
    const isSplit = bins.some((bin) => bin !== bins[0]);
    const bytes = isSplit ? 0 : sum(threads, (thread) => this.bytesToBring(thread, bins[0]!));
    const follows = !isSplit && bytes <= (this.nodes.get(bins[0]!.node)?.freeBytes ?? Infinity);
    const uses = new Map<Bin, Use>();
    const useOf = (bin: Bin): Use =>
      getOrAdd(uses, bin, () => ({ bin, threads: 0, hunger: 0, load: 0, bytes: 0 }));
    for (const bin of bins) useOf(bin).threads++;
    if (follows) useOf(bins[0]!).bytes = bytes;
    let [ownCost, selfContention, mostRemote] = [0, 0, 0];

    threads.forEach((thread, index) => {
      const [bin, { hunger }] = [bins[index]!, this.appetiteOf(thread)];
      const traffic = follows
        ? thread.fixedByNode
        : this.trafficOf(thread, bin, threads.length / useOf(bin).threads);
      let remote = 0;
      for (const other of traffic ? this.bins : []) {
        const share = other === bin ? 0 : (traffic![other.node] ?? 0);
        if (share === 0) continue;
        remote += share;
        useOf(other).load += hunger * share;
        selfContention += other.contention(0, hunger * share);
        ownCost += Math.max(hunger, LEAST_HUNGER_IF_REMOTE) * share * this.distance(bin, other.node);
      }
      useOf(bin).hunger += hunger;
      useOf(bin).load += hunger * (1 - remote);
      selfContention += bin.contention(hunger, hunger * (1 - remote));
      mostRemote = Math.max(mostRemote, remote);
      ownCost += this.priceOf(thread, bin, follows);
    });

    // No thread contends with itself. Nor do threads as far as they are known to share their data, which one fetches for all.
    const shared = sum(threads, ({ id, trafficByNode }) =>
      trafficByNode ? (this.sharedShares.get(id) ?? 1) : 0,
    );
    const asOne = sum(uses.values(), ({ bin, hunger, load }) => bin.contention(hunger, load));
    selfContention += ((asOne - selfContention) * shared) / threads.length;
    const isContent = mostRemote <= NEGLIGIBLE_SHARE && !(follows && bytes > 0);
    const complaint = isSplit ? 'joins the threads that share its data' : 'back to its memory';
    return {
      bins,
      uses: [...uses.values()],
      ownCost: ownCost - selfContention,
      complaint: isContent ? undefined : complaint,
    };
  }

  /** What it costs to get there, spread over the time in which that must be repaid. */
  private priceOf(thread: Thread, bin: Bin, bringsMemory: boolean): number {
    const [from, appetite] = [this.binOf(thread.domain), this.appetiteOf(thread)];
    const seconds = bringsMemory ? this.bytesToBring(thread, bin) / this.bytesPerSecond : 0;
    // One that the scheduler has taken from its memory has nothing to lose by going back.
    const isFree = bin === from || (!thread.placed && thread.home === bin.node);
    return (
      seconds / appetite.horizonSeconds +
      (isFree ? 0 : inertiaOf(appetite) + riskOfMove(appetite.hunger, from, bin))
    );
  }

  /** The pages of a thread that has been placed are on their way already. */
  private bytesToBring(thread: Thread, bin: Bin): number {
    const { placed, home, hotBytes, movableBytes = hotBytes, fixedByNode } = thread;
    if (home === null || (placed && !thread.gatherDomains && bin === this.binOf(thread.domain))) return 0;
    const fixed = sum(Object.values(fixedByNode ?? {}), Number);
    const there = (sharesOf(thread)[bin.node] ?? 0) - (fixedByNode?.[bin.node] ?? 0);
    return fixed >= 1 ? 0 : movableBytes * Math.max(0, 1 - there / (1 - fixed));
  }

  /**
   * Where its accesses go if no page moves. Without samples, the threads of a split process may each use only what
   * lies on their own node, and gathering them would leave the other nodes' memory idle. So sharing gets even odds
   * only on a full machine, and otherwise just the memory that cannot be local counts.
   */
  private trafficOf(thread: Thread, bin: Bin, timesItsPart: number): ByNode {
    const shares = sharesOf(thread);
    const here = shares[bin.node] ?? 0;
    if (thread.trafficByNode || here >= 1) return thread.trafficByNode ?? shares;
    const atBest = Math.min(1, here * timesItsPart);
    const scale = (1 - (this.isFull ? (here + atBest) / 2 : atBest)) / (1 - here);
    return Object.fromEntries(Object.entries(shares).map(([node, share]) => [node, share * scale]));
  }
}
