import { inspect } from 'node:util';
import type { DataPlacement, Placement, Plan, Snapshot } from './contract.js';

const MAX_REASON_LENGTH = 120;
const show = (value: unknown): string => inspect(value, { depth: 1, breakLength: Infinity }).slice(0, 80);

const cleanReason = (reason: unknown): string | undefined =>
  typeof reason === 'string' ? reason.slice(0, MAX_REASON_LENGTH) : undefined;

function validateSharedData(given: unknown, snapshot: Snapshot): DataPlacement[] {
  if (!Array.isArray(given))
    throw new Error(`sharedData must be a list of { id, nodes }, not ${show(given)}`);
  const unplaced = new Set(snapshot.sharedData?.map(({ id }) => id));
  const known = new Set(snapshot.domains.map(({ node }) => node));
  return Array.from(given as (DataPlacement | null | undefined)[], (placement) => {
    if (!placement || !unplaced.delete(placement.id))
      throw new Error(`${show(placement)} names no shared data of the snapshot, or names it twice`);
    const { id, reason } = placement;
    const nodes = Array.isArray(placement.nodes) ? [...new Set<number>(placement.nodes)] : [];
    if (nodes.length === 0 || !nodes.every((node) => known.has(node)))
      throw new Error(
        `shared data ${id} must go to a list of the nodes ${[...known].join(', ')}, not to ${show(placement.nodes)}`,
      );
    return { id, nodes: nodes.sort((a, b) => a - b), reason: cleanReason(reason) };
  });
}

/** Returns a clean copy of what a policy returned, or throws what is wrong with it. */
export function validatePlan(result: unknown, snapshot: Snapshot): Plan {
  const plan = result as Partial<Record<keyof Plan, unknown>> | null | undefined;
  if (!Array.isArray(plan?.placements)) {
    throw new Error(`decide() must return { placements: [...] }, not ${show(result)}`);
  }
  const flag = (name: 'moveMemory' | 'ignoreMemory'): boolean => {
    const value = plan[name] === undefined ? false : plan[name];
    if (typeof value !== 'boolean') throw new Error(`${name} must be true or false, not ${show(value)}`);
    return value;
  };

  const threads = new Set(snapshot.threads.map((thread) => thread.id));
  const domains = new Set(snapshot.domains.map((domain) => domain.id));
  const placed = new Set<number>();
  const placements = Array.from(
    plan.placements as (Placement | null | undefined)[],
    (placement): Placement => {
      if (!placement || !threads.has(placement.thread)) {
        throw new Error(`the placement ${show(placement)} names no thread of the snapshot`);
      }
      const { thread, domain, reason } = placement;
      if (placed.has(thread)) throw new Error(`thread ${thread} is placed twice`);
      if (!domains.has(domain))
        throw new Error(`thread ${thread} is placed in domain ${show(domain)}, which does not exist`);
      placed.add(thread);
      return { thread, domain, reason: cleanReason(reason) };
    },
  );
  return {
    placements,
    moveMemory: flag('moveMemory'),
    ignoreMemory: flag('ignoreMemory'),
    sharedData: plan.sharedData === undefined ? undefined : validateSharedData(plan.sharedData, snapshot),
  };
}
