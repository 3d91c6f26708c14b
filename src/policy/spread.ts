import { addTo, groupBy, sum } from '../util/collections.js';
import type { Domain, Placement, Snapshot, Thread } from './contract.js';
import { shareSeats, type Room } from './seats.js';

/** A node, or one domain of a node, with the number of threads that is its share. */
export interface Bin extends Room {
  readonly node: number;
  readonly domains: readonly Domain[];
  readonly seats: number;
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
 * Threads that may use only some domains go first, and count as load for the others.
 */
export function spread(snapshot: Snapshot, divide: Divide): Placement[] {
  const placements: Placement[] = [];
  const placedLoad = new Map<number, number>();

  function place(threads: readonly Thread[], domains: readonly Domain[]): void {
    if (threads.length === 0) return;
    if (domains.length === 1) {
      const domain = domains[0]!.id;
      for (const thread of threads) placements.push({ thread: thread.id, domain });
      addTo(placedLoad, domain, threads.length);
      return;
    }
    const nodes = [...groupBy(domains, (domain) => domain.node).values()];
    const bins = toBins(nodes.length > 1 ? nodes : domains.map((domain) => [domain]), threads.length);
    const perCore = snapshot.pin === 'core' ? Math.floor(threads.length / sum(bins, (bin) => bin.cpus)) : 1;
    const shares = divide(threads, bins, Math.max(1, perCore));
    bins.forEach((bin, index) => place(shares[index] ?? [], bin.domains));
  }

  function toBins(groups: readonly (readonly Domain[])[], threads: number): Bin[] {
    const rooms = groups.map((domains) => ({
      node: domains[0]!.node,
      domains,
      cores: sum(domains, (domain) => domain.cores),
      cpus: sum(domains, (domain) => domain.cpus.length),
      otherLoad: sum(domains, (domain) => domain.otherLoad + (placedLoad.get(domain.id) ?? 0)),
    }));
    const seats = shareSeats(threads, rooms);
    return rooms.map((room, index) => ({ ...room, seats: seats[index]! }));
  }

  const bindings = [...groupBy(snapshot.threads, (thread) => thread.allowedDomains?.join()).values()]
    .map((threads) => {
      const allowed = threads[0]!.allowedDomains;
      return { threads, domains: snapshot.domains.filter((domain) => allowed?.includes(domain.id) ?? true) };
    })
    .sort((a, b) => a.domains.length - b.domains.length);
  for (const { threads, domains } of bindings) place(threads, domains);
  return placements;
}
