import { getOrAdd, groupBy, median, sum } from '../util/collections.js';
import type { Domain, Placement, Snapshot, Thread } from './contract.js';
import { shareSeats, type Room } from './seats.js';
import { moveWholeProcesses } from './whole-processes.js';

/** A node, or one domain of a node, with the number of threads that is its share. */
export interface Bin extends Room {
  readonly node: number;
  readonly domains: readonly Domain[];
  readonly seats: number;
  /** Threads with less choice that have been placed in it already. They are part of `otherLoad`. */
  readonly residents?: readonly Thread[];
}

/**
 * Returns each bin's threads. `perCore` is how many neighbours in the order of intensity belong in the same
 * bin because they will take turns on one core.
 */
export type Divide = (
  threads: readonly Thread[],
  bins: readonly Bin[],
  perCore: number,
) => readonly Thread[][];

/**
 * Places every thread by calling `divide` first over the nodes, then over the domains of each node.
 * Threads that may use only some domains go first, and are residents of their bins for the others.
 */
export function spread(
  snapshot: Snapshot,
  divide: Divide,
  isHungry = (thread: Thread): boolean => median(thread.history) >= snapshot.classes.devil,
): Placement[] {
  const placements: Placement[] = [];
  const residentsOf = new Map<number, Thread[]>();

  function place(threads: readonly Thread[], domains: readonly Domain[]): void {
    if (threads.length === 0) return;
    if (domains.length === 1) {
      const domain = domains[0]!.id;
      for (const thread of threads) placements.push({ thread: thread.id, domain });
      getOrAdd(residentsOf, domain, () => []).push(...threads);
      return;
    }
    const nodes = [...groupBy(domains, (domain) => domain.node).values()];
    const bins = toBins(nodes.length > 1 ? nodes : domains.map((domain) => [domain]), threads.length);
    const perCore = snapshot.pin === 'core' ? Math.floor(threads.length / sum(bins, (bin) => bin.cpus)) : 1;
    const shares = divide(threads, bins, Math.max(1, perCore));
    bins.forEach((bin, index) => place(shares[index] ?? [], bin.domains));
  }

  function toBins(groups: readonly (readonly Domain[])[], threads: number): Bin[] {
    const rooms = groups.map((domains) => {
      const residents = domains.flatMap(({ id }) => residentsOf.get(id) ?? []);
      return {
        node: domains[0]!.node,
        domains,
        residents,
        cores: sum(domains, (domain) => domain.cores),
        cpus: sum(domains, (domain) => domain.cpus.length),
        otherLoad: sum(domains, (domain) => domain.otherLoad) + residents.length,
      };
    });
    const hunger = new Map(rooms.map((room) => [room, room.residents.filter(isHungry).length]));
    const quietestFirst = rooms.toSorted((a, b) => hunger.get(a)! - hunger.get(b)!);
    const seats = shareSeats(threads, quietestFirst);
    return rooms.map((room) => ({ ...room, seats: seats[quietestFirst.indexOf(room)]! }));
  }

  const moved = moveWholeProcesses(snapshot, isHungry);
  const allowedTo = (thread: Thread): readonly number[] | null => moved.get(thread) ?? thread.allowedDomains;
  const bindings = [...groupBy(snapshot.threads, (thread) => allowedTo(thread)?.join()).values()]
    .map((threads) => {
      const allowed = allowedTo(threads[0]!);
      return { threads, domains: snapshot.domains.filter((domain) => allowed?.includes(domain.id) ?? true) };
    })
    .sort((a, b) => a.domains.length - b.domains.length);
  for (const { threads, domains } of bindings) place(threads, domains);
  return placements;
}
