// The search that the policies share. It starts from the placement that exists, so doing nothing is always a
// candidate, and goes first over the nodes and then over the caches of each. A policy only says how hungry threads are.
import { getOrAdd, groupBy, sum } from '../../util/collections.js';
import type { Placement, Plan, Snapshot, Thread } from '../contract.js';
import { Bin } from './bins.js';
import { cachesOf } from './caches.js';
import { improve } from './chains.js';
import { Nodes } from './nodes.js';
import { Quiet } from './quiet.js';
import { DataPlacer } from './shared-data.js';
import { inertiaOf, type AppetiteOf } from './weights.js';

function threadsByNode({ pieces }: Nodes): Map<Bin, Thread[]> {
  const byNode = new Map<Bin, Thread[]>();
  for (const { threads, position } of pieces)
    threads.forEach((thread, index) => getOrAdd(byNode, position!.bins[index]!, () => []).push(thread));
  return byNode;
}

/** One for each job. */
export class Search {
  private readonly dataPlacer = new DataPlacer();
  private last: { plan: Plan; quiet: Quiet } | undefined;

  /** The cheapest placement that it can reach from the present one. */
  plan(snapshot: Snapshot, appetiteOf: AppetiteOf): Plan {
    const last = this.last?.quiet.holds(snapshot, appetiteOf) ? this.last : undefined;
    if (last && !last.quiet.isSearchDue(snapshot.seconds)) return last.plan;
    const plan = this.search(snapshot, appetiteOf);
    const domainOf = new Map(snapshot.threads.map(({ id, domain }) => [id, domain]));
    const isQuiet = plan.placements.every(({ thread, domain }) => domain === domainOf.get(thread));
    this.last = isQuiet ? { plan, quiet: new Quiet(snapshot, appetiteOf, last?.quiet.since) } : undefined;
    return plan;
  }

  private search(snapshot: Snapshot, appetiteOf: AppetiteOf): Plan {
    const nodes = new Nodes(snapshot, appetiteOf);
    improve(nodes);
    const reasons = new Map<Thread, string>();
    for (const { threads, reason } of nodes.pieces)
      if (reason) for (const thread of threads) reasons.set(thread, reason);

    const placements: Placement[] = [];
    for (const [{ domains }, threads] of threadsByNode(nodes)) {
      const caches = cachesOf(domains, threads, appetiteOf);
      improve(caches);
      for (const piece of caches.pieces) {
        const [thread, domain] = [piece.threads[0]!, piece.position!.bins[0]!.domains[0]!.id];
        // Why it has changed node says more.
        const reason = domain === thread.domain ? undefined : (reasons.get(thread) ?? piece.reason);
        placements.push({ thread: thread.id, domain, reason });
      }
    }
    const sharedData = this.dataPlacer.place(snapshot.sharedData ?? [], nodes, appetiteOf);
    return { placements, moveMemory: true, sharedData };
  }
}

/**
 * What these placements would gain over the present one, less their price. They must place every thread where it is
 * allowed, and a group on one node or where it is.
 */
export function gainOf(placements: readonly Placement[], snapshot: Snapshot, appetiteOf: AppetiteOf): number {
  const domainOf = new Map(placements.map(({ thread, domain }) => [thread, domain]));
  const moves = ({ id, domain }: Thread): boolean => domainOf.get(id) !== domain;
  if (!snapshot.threads.some(moves)) return 0;
  const nodes = new Nodes(snapshot, appetiteOf);
  const nodeOf = ({ id }: Thread): Bin => nodes.binOf(domainOf.get(id)!);
  const leaves = (thread: Thread): boolean => nodeOf(thread) !== nodes.binOf(thread.domain);
  let change = sum(nodes.pieces, (piece) =>
    piece.threads.some(leaves) ? piece.moveTo(piece.positionIn(nodeOf(piece.threads[0]!))) : 0,
  );
  // A node's weight covers its caches as if they were evenly used, so only the excess over that counts here.
  const unevenness = (domainOfThread: (thread: Thread) => number): number =>
    sum(
      groupBy(snapshot.threads, (thread) => nodes.binOf(domainOfThread(thread))),
      ([node, threads]) => {
        if (node.domains.length === 1) return 0;
        const seated = threads.map((thread) => ({ ...thread, domain: domainOfThread(thread) }));
        return unevennessOf(cachesOf(node.domains, seated, appetiteOf).bins);
      },
    );
  change += unevenness(({ id }) => domainOf.get(id)!) - unevenness(({ domain }) => domain);
  change += sum(snapshot.threads, (thread) =>
    moves(thread) && !leaves(thread) ? inertiaOf(thread, appetiteOf(thread)) : 0,
  );
  return -change;
}

function unevennessOf(caches: readonly Bin[]): number {
  const whole = new Bin(
    caches.flatMap(({ domains }) => domains),
    0,
    '',
  );
  [whole.threads, whole.hunger] = [
    sum(caches, ({ threads }) => threads),
    sum(caches, ({ hunger }) => hunger),
  ];
  return sum(caches, ({ cost }) => cost) - whole.cost;
}
