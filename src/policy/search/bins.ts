// The cost of a placement, kept up to date as pieces move between bins. It is the sum of
//
//   oversubscription    for each bin, the threads that lack a core or a CPU
//   contention  for each bin, the squares of the hunger that runs in its caches and of the hunger that its memory serves
//   own costs   for each piece, what depends on its position alone: remote accesses, and the price of getting there
import { sum } from '../../util/collections.js';
import type { Domain, Thread } from '../contract.js';
import { cacheWeight, OVERSUBSCRIPTION, inertiaOf, OTHERS_HUNGER, type AppetiteOf } from './weights.js';

/** A node, whose caches are taken as one since its threads will be spread evenly over them; or one domain of a node. */
export class Bin {
  readonly node: number;
  readonly cores: number;
  /** What a thread loses in the cache for each unit of its own hunger and of the others'. */
  readonly cacheWeight: number;
  readonly unmeasuredThreads: number;
  threads: number;
  /** Of the threads that run here. */
  hunger: number;
  /** The hunger that its memory serves. */
  load: number;
  private readonly cpus: number;

  constructor(
    readonly domains: readonly Domain[],
    /** Among the bins of its level. */
    readonly index: number,
    readonly name: string,
    readonly controllerWeight = 0,
    public freeBytes = Infinity,
  ) {
    this.node = domains[0]!.node;
    this.cores = sum(domains, ({ cores }) => cores);
    this.cpus = sum(domains, ({ cpus }) => cpus.length);
    this.cacheWeight = cacheWeight(domains);
    this.threads = sum(domains, ({ otherLoad }) => otherLoad);
    this.unmeasuredThreads = sum(domains, ({ unmeasuredLoad = 0 }) => unmeasuredLoad);
    this.hunger = this.load = OTHERS_HUNGER * (this.threads - this.unmeasuredThreads);
  }

  get cost(): number {
    return OVERSUBSCRIPTION * this.oversubscription() + this.contention(this.hunger, this.load);
  }

  /** What one more unit of hunger costs here. */
  get pressure(): number {
    return 2 * (this.cacheWeight * this.hunger + this.controllerWeight * this.load);
  }

  contention(hunger: number, load: number): number {
    return this.cacheWeight * hunger ** 2 + this.controllerWeight * load ** 2;
  }

  /**
   * The oversubscription with so many more threads. Each thread beyond the cores adds to it, and each beyond the CPUs
   * adds more than the last.
   */
  oversubscription(more = 0): number {
    const threads = this.threads + more;
    const waiting = Math.max(0, threads - this.cpus);
    return Math.max(0, threads - this.cores) + waiting + (waiting * (waiting + 1)) / (2 * this.cpus);
  }

  /** Adds a use, or removes it if `sign` is -1. Returns the change in cost. */
  add({ threads, hunger, load, bytes }: Use, sign: 1 | -1): number {
    const before = this.cost;
    this.threads += sign * threads;
    this.hunger += sign * hunger;
    this.load += sign * load;
    this.freeBytes -= sign * bytes;
    return this.cost - before;
  }

  isOpenTo(allowed: readonly number[] | null | undefined): boolean {
    return allowed === null || this.domains.some(({ id }) => allowed?.includes(id));
  }

  /** To a thread, if its whole group comes to this node. */
  admits({ allowedDomains, togetherDomains, gatherDomains }: Thread): boolean {
    return this.isOpenTo(allowedDomains) || this.isOpenTo(togetherDomains ?? gatherDomains);
  }
}

/** What a piece takes of one bin. `bytes` are those that have yet to come there. */
export interface Use {
  readonly bin: Bin;
  threads: number;
  hunger: number;
  load: number;
  bytes: number;
}

export interface Position {
  /** Each thread's. */
  readonly bins: readonly Bin[];
  readonly uses: readonly Use[];
  readonly ownCost: number;
  /** The contention that the piece would have with itself, which is subtracted. */
  readonly selfContention: number;
  /** Why it would rather be elsewhere, whatever the other pieces do. */
  readonly complaint?: string;
}

const netCostOf = (position?: Position): number =>
  position ? position.ownCost - position.selfContention : 0;

/** What moves as one: a group of threads among the nodes, or one thread among the domains of a node. */
export class Piece {
  position: Position | undefined;
  reason: string | undefined;
  readonly hunger: number = 0;
  /** What a move must gain, at the least. */
  readonly inertia: number = 0;
  /** The policy's reason for a move that eases contention. */
  readonly ownReason: string | undefined;
  private readonly known: (Position | null)[] = [];

  /** `describe` gives its position with all threads in one bin, unless that is closed to it. */
  constructor(
    readonly threads: readonly Thread[],
    appetiteOf: AppetiteOf,
    private readonly describe: (bin: Bin) => Position | undefined,
  ) {
    for (const thread of threads) {
      const appetite = appetiteOf(thread);
      this.hunger += appetite.hunger;
      this.inertia += inertiaOf(thread, appetite);
      this.ownReason ??= appetite.reason;
    }
  }

  positionIn(bin: Bin): Position | undefined {
    if (this.known[bin.index] === undefined) this.known[bin.index] = this.describe(bin) ?? null;
    return this.known[bin.index] ?? undefined;
  }

  /** Returns the change in cost. */
  moveTo(position: Position | undefined): number {
    let change = netCostOf(position) - netCostOf(this.position);
    for (const use of this.position?.uses ?? []) change += use.bin.add(use, -1);
    for (const use of position?.uses ?? []) change += use.bin.add(use, 1);
    this.position = position;
    return change;
  }

  /** Whether there is room for its memory. */
  fits({ uses }: Position): boolean {
    return uses.every(({ bin, bytes }) => bytes <= Math.max(0, bin.freeBytes));
  }

  /** The change in cost that a move would make. */
  weigh(position: Position): number {
    const before = this.position;
    const change = this.moveTo(position);
    this.moveTo(before);
    return change;
  }
}

/** The nodes of the machine or the domains of one node, and what is placed in them. */
export interface Level {
  readonly bins: readonly Bin[];
  readonly pieces: readonly Piece[];
}

/** A thread that is not measured yet may be hungry. Nothing leaves because of it, but nothing comes nearer to it either. */
export function riskOfMove(hunger: number, from: Bin, to: Bin): number {
  const unknownIn = (bin: Bin): number => (bin.cacheWeight + bin.controllerWeight) * bin.unmeasuredThreads;
  return 2 * hunger * Math.max(0, unknownIn(to) - unknownIn(from));
}
