import type { Domain, Thread } from 'dino-numa';
import { total } from './cost.js';

/** A thread, as one decision moves it about. */
export interface Occupant {
  readonly thread: Thread;
  readonly hunger: number;
  readonly doubt: number;
  readonly lastedSeconds: number;
  /** The part of its hunger that goes with it from bin to bin. */
  load: number;
  allowed: readonly number[] | null;
  bin: Bin;
  /** Its index among the bin's members. */
  seat: number;
  reason: string | undefined;
}

/** A node, or one domain of a node. */
export class Bin {
  readonly node: number;
  readonly ids: readonly number[];
  readonly members: Occupant[] = [];
  /** The hunger that it serves. */
  load = 0;
  private readonly cores: number;
  private readonly cpus: number;
  private readonly otherLoad: number;

  /** `weight` is what a thread loses for each unit of its own hunger and of the others'. */
  constructor(
    readonly domains: readonly Domain[],
    readonly weight: number,
    readonly name: string,
  ) {
    this.node = domains[0]!.node;
    this.ids = domains.map(({ id }) => id);
    this.cores = total(domains, ({ cores }) => cores);
    this.cpus = total(domains, ({ cpus }) => cpus.length);
    this.otherLoad = total(domains, ({ otherLoad }) => otherLoad);
  }

  get pressure(): number {
    return this.weight * this.load;
  }

  /** With so many more threads: 0 while each has a core, 1 while each has a CPU, and then the threads for each CPU. */
  crowding(more = 0): number {
    const threads = this.otherLoad + this.members.length + more;
    return threads <= this.cores ? 0 : Math.max(1, threads / this.cpus);
  }

  isOpenTo(allowed: readonly number[] | null): boolean {
    for (const id of this.ids) if (allowed === null || allowed.includes(id)) return true;
    return false;
  }

  add(occupant: Occupant): void {
    occupant.bin = this;
    occupant.seat = this.members.push(occupant) - 1;
    this.load += occupant.load;
  }

  /** From the bin that it is in. */
  take(occupant: Occupant): void {
    const { bin, seat } = occupant;
    const last = bin.members.pop()!;
    if (last !== occupant) (bin.members[seat] = last).seat = seat;
    bin.load -= occupant.load;
    this.add(occupant);
  }
}

/** The nodes of the machine, or the domains of one node. */
export interface Level {
  readonly bins: readonly Bin[];
  readonly binOfDomain: ReadonlyMap<number, Bin>;
  /** The least difference in hunger that counts. */
  readonly resolution: number;
  /** The seconds that it would cost to have the thread there. Infinity if its memory would not fit. */
  priceIn(occupant: Occupant, bin: Bin): number;
  /** What it would lose there in each second, to memory that does not go with it. */
  distanceCostIn(occupant: Occupant, bin: Bin): number;
  move(occupant: Occupant, bin: Bin, reason: string): void;
}

export function mayLeave({ allowed, bin }: Occupant, { binOfDomain }: Level): boolean {
  if (allowed === null) return true;
  for (const id of allowed) if ((binOfDomain.get(id) ?? bin) !== bin) return true;
  return false;
}

/** The first with the lowest value, if any is below Infinity. */
export function lowest<T>(items: Iterable<T>, valueOf: (item: T) => number): T | undefined {
  let best: T | undefined;
  let least = Infinity;
  for (const item of items) {
    const value = valueOf(item);
    if (!(value < least)) continue;
    best = item;
    least = value;
  }
  return best;
}
