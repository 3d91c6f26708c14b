import { inspect } from 'node:util';
import type { Placement, Plan, Snapshot } from './contract.js';

const MAX_REASON_LENGTH = 120;
const show = (value: unknown): string => inspect(value, { depth: 1, breakLength: Infinity }).slice(0, 80);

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
      return {
        thread,
        domain,
        reason: typeof reason === 'string' ? reason.slice(0, MAX_REASON_LENGTH) : undefined,
      };
    },
  );
  return { placements, moveMemory: flag('moveMemory'), ignoreMemory: flag('ignoreMemory') };
}
