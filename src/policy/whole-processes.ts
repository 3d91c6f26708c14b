// Chooses a node for each process whose threads may change node only together. A process leaves its node only for
// one that has CPUs for it and that stays less hungry than its own is now, so the choice settles.
import { groupBy, minBy, sum } from '../util/collections.js';
import type { Snapshot, Thread } from './contract.js';

interface NodeLoad {
  readonly domains: readonly number[];
  readonly cores: number;
  freeCpus: number;
  /** The hungry threads that cannot leave it by themselves, and the others that are on it now. */
  hungry: number;
  hungryGuests: number;
}

/** Returns the new `allowedDomains` of the threads that are to leave their node. */
export function moveWholeProcesses(
  { threads, domains }: Snapshot,
  isHungry: (thread: Thread) => boolean,
): Map<Thread, readonly number[]> {
  const moved = new Map<Thread, readonly number[]>();
  const movable = threads.filter(({ togetherDomains }) => togetherDomains);
  if (movable.length === 0) return moved;

  const loadOfDomain = new Map<number, NodeLoad>();
  for (const members of groupBy(domains, ({ node }) => node).values()) {
    const load = {
      domains: members.map(({ id }) => id),
      cores: sum(members, ({ cores }) => cores),
      freeCpus: sum(members, ({ cpus, otherLoad }) => cpus.length - otherLoad),
      hungry: 0,
      hungryGuests: 0,
    };
    for (const { id } of members) loadOfDomain.set(id, load);
  }
  const add = (load: NodeLoad, some: readonly Thread[], sign: number): void => {
    load.freeCpus -= sign * some.length;
    load.hungry += sign * some.filter(isHungry).length;
  };
  const nodeOf = ({ allowedDomains }: Thread): NodeLoad | undefined => {
    const [load, ...others] = new Set(allowedDomains?.map((id) => loadOfDomain.get(id)));
    return others.length === 0 ? load : undefined;
  };
  // Threads that are free to change node will make way.
  for (const [load, some] of groupBy(threads, nodeOf)) {
    if (load) add(load, some, 1);
    else for (const { domain } of some.filter(isHungry)) loadOfDomain.get(domain)!.hungryGuests++;
  }

  const cheapestFirst = [...groupBy(movable, ({ process }) => process).values()].sort(
    (a, b) => sum(a, ({ hotBytes }) => hotBytes) - sum(b, ({ hotBytes }) => hotBytes),
  );
  for (const members of cheapestFirst) {
    const open = members[0]!.togetherDomains!;
    const from = nodeOf(members[0]!);
    const hungry = members.filter(isHungry).length;
    if (!from || hungry === 0) continue;
    const hungerAfter = (load: NodeLoad): number => (load.hungry + load.hungryGuests + hungry) / load.cores;
    // Compare both without and with the threads that could leave by themselves, or the next layout might send the
    // process back.
    const isBetter = (load: NodeLoad): boolean =>
      load.freeCpus >= members.length &&
      (load.hungry + hungry) / load.cores < from.hungry / from.cores &&
      hungerAfter(load) < (from.hungry + from.hungryGuests) / from.cores;
    const to = minBy(open.map((id) => loadOfDomain.get(id)!).filter(isBetter), hungerAfter);
    if (!to) continue;
    add(from, members, -1);
    add(to, members, 1);
    const allowed = to.domains.filter((id) => open.includes(id));
    for (const thread of members) moved.set(thread, allowed);
  }
  return moved;
}
