// The upper level of the search: groups of threads on nodes, with their memory.
//
// A group that is on one node has all of its memory there that can move, at the price of moving it. One that is split
// leaves its memory where it is. So taking a group to its memory and the memory to the group are both positions.
import { groupBy, sum } from '../../util/collections.js';
import { MIB } from '../../util/units.js';
import type { ByNode, Snapshot, Thread } from '../contract.js';
import { Bin, Piece, riskOfMove, type Level, type Position, type Use } from './bins.js';
import {
  controllerWeight,
  distanceWeight,
  inertiaOf,
  LEAST_HUNGER_IF_REMOTE,
  SPLIT_FACTOR,
  type AppetiteOf,
} from './weights.js';

const USUAL_BYTES_PER_SECOND = 1024 * MIB;
/** A smaller fraction of remote accesses is no reason to move a thread. */
const NEGLIGIBLE_SHARE = 0.05;

/** The chance that unsampled threads share data. It is enough to gather a process only where that adds no contention. */
const ODDS_OF_SHARING = 0.06;
/** With so many of its accesses to shared data, a thread shares it all. Samples miss the edges. */
const ALL_SHARED = 0.8;
/** Of the inertia of the thread with the most. */
const INERTIA_WITHOUT_MEMORY = 0.02;

const sharesOf = ({ hotByNode, trafficByNode, home }: Thread): ByNode =>
  hotByNode ?? trafficByNode ?? (home === null ? {} : { [home]: 1 });

export class Nodes implements Level {
  readonly bins: readonly Bin[];
  readonly pieces: readonly Piece[];
  readonly bytesPerSecond: number;
  private readonly binOfDomain: Bin[] = [];
  /** By thread, the fraction of its accesses that go to shared data. */
  private readonly sharedShares: ReadonlyMap<number, number>;
  private readonly mostBytes: number;
  private readonly isFull: boolean;
  private readonly nodes: ReadonlyMap<number, NonNullable<Snapshot['nodes']>[number]>;

  constructor(
    snapshot: Snapshot,
    private readonly appetiteOf: AppetiteOf,
  ) {
    this.bytesPerSecond = snapshot.moveBytesPerSecond ?? USUAL_BYTES_PER_SECOND;
    this.nodes = new Map(snapshot.nodes?.map((node) => [node.id, node]));
    this.bins = [...groupBy(snapshot.domains, ({ node }) => node)].map(([node, domains], index) => {
      const bin = new Bin(
        domains,
        index,
        `node ${node}`,
        controllerWeight(domains),
        this.nodes.get(node)?.freeBytes,
      );
      for (const { id } of domains) this.binOfDomain[id] = bin;
      return bin;
    });
    const users = snapshot.sharedData?.flatMap((data) => data.users);
    this.sharedShares = new Map(users?.map(({ thread, share }) => [thread, Math.min(1, share / ALL_SHARED)]));
    this.mostBytes = snapshot.threads.reduce((most, { hotBytes }) => Math.max(most, hotBytes), 1);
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
    const piece = new Piece(threads, this.appetiteOf, (bin) =>
      threads.every((thread) => bin.admits(thread))
        ? this.describe(
            threads,
            threads.map(() => bin),
          )
        : undefined,
    );
    const bins = threads.map(({ domain, allowedDomains }) => {
      const isOpen = (bin: Bin): boolean => bin.isOpenTo(allowedDomains);
      return isOpen(this.binOf(domain)) ? this.binOf(domain) : this.bins.find(isOpen)!;
    });
    const isSplit = bins.some((bin) => bin !== bins[0]);
    const mustLeave = threads.length === 1 && bins[0] !== this.binOf(threads[0]!.domain);
    if (!mustLeave) piece.moveTo(isSplit ? this.describe(threads, bins) : piece.positionIn(bins[0]!));
    return piece;
  }

  private describe(threads: readonly Thread[], bins: readonly Bin[]): Position {
    const isSplit = bins.some((bin) => bin !== bins[0]);
    const bytes = isSplit ? 0 : sum(threads, (thread) => this.bytesToBring(thread, bins[0]!));
    const follows = !isSplit && bytes <= (this.nodes.get(bins[0]!.node)?.freeBytes ?? Infinity);
    const uses: Use[] = [];
    const useOf = (bin: Bin): Use =>
      uses.find((use) => use.bin === bin) ??
      uses[uses.push({ bin, threads: 0, hunger: 0, load: 0, bytes: 0 }) - 1]!;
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
        ownCost +=
          Math.max(hunger, LEAST_HUNGER_IF_REMOTE) *
          share *
          this.distance(bin, other.node) *
          (isSplit ? SPLIT_FACTOR : 1);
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
    const asOne = sum(uses, ({ bin, hunger, load }) => bin.contention(hunger, load));
    selfContention += ((asOne - selfContention) * shared) / threads.length;
    const isContent = mostRemote <= NEGLIGIBLE_SHARE && !(follows && bytes > 0);
    const complaint = isSplit ? 'joins the threads that share its data' : 'back to its memory';
    return {
      bins,
      uses,
      ownCost,
      selfContention,
      complaint: isContent ? undefined : complaint,
    };
  }

  /**
   * What it costs to get there, spread over the time in which that must be repaid. The inertia of a thread that has no
   * place yet lies in its memory, so a first placement moves as few bytes as it can, rather than as few threads.
   */
  private priceOf(thread: Thread, bin: Bin, bringsMemory: boolean): number {
    const [from, appetite] = [this.binOf(thread.domain), this.appetiteOf(thread)];
    const bytes = bringsMemory ? this.bytesToBring(thread, bin) : 0;
    const ofThread =
      bin === from ? 0 : thread.placed || !bringsMemory || thread.fixedByNode ? 1 : INERTIA_WITHOUT_MEMORY;
    const inertia = inertiaOf(thread, appetite) * (ofThread + bytes / this.mostBytes);
    const risk = bin === from || thread.home === bin.node ? 0 : riskOfMove(appetite.hunger, from, bin);
    return bytes / this.bytesPerSecond / appetite.horizonSeconds + inertia + risk;
  }

  /** The pages of a thread that has been placed are on their way already. */
  private bytesToBring(thread: Thread, bin: Bin): number {
    const { placed, home, hotBytes, movableBytes = hotBytes, fixedByNode } = thread;
    if (home === null || (placed && !thread.gatherDomains && bin === this.binOf(thread.domain))) return 0;
    const fixed = fixedByNode ? sum(Object.values(fixedByNode), Number) : 0;
    const there = (sharesOf(thread)[bin.node] ?? 0) - (fixedByNode?.[bin.node] ?? 0);
    return fixed >= 1 ? 0 : movableBytes * Math.max(0, 1 - there / (1 - fixed));
  }

  /**
   * Where its accesses go if no page moves. Without samples, the threads of a split process may each use only what
   * lies on their own node, and gathering them would leave the other nodes' memory idle. So sharing gets a
   * chance only on a full machine, and otherwise just the memory that cannot be local counts.
   */
  private trafficOf(thread: Thread, bin: Bin, timesItsPart: number): ByNode {
    const shares = sharesOf(thread);
    const here = shares[bin.node] ?? 0;
    if (thread.trafficByNode || here >= 1) return thread.trafficByNode ?? shares;
    const atBest = Math.min(1, here * timesItsPart);
    const scale = (1 - (atBest - (this.isFull ? ODDS_OF_SHARING * (atBest - here) : 0))) / (1 - here);
    return Object.fromEntries(Object.entries(shares).map(([node, share]) => [node, share * scale]));
  }
}
