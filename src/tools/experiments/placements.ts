// The eight placements of the paper's section 2.1. The target always runs in the home domain. Its memory, its
// competitors and their memory are each at home or away.
import { groupBy, minBy } from '../../util/collections.js';
import type { Machine, MachineDomain } from '../../host/topology/machine.js';

export type Side = 'home' | 'away';
export type Factor = 'cache' | 'controller' | 'interconnect' | 'latency';

export interface Placement {
  readonly memory: Side;
  readonly competitors: Side;
  readonly competitorMemory: Side;
  /** What the target suffers from. */
  readonly factors: readonly Factor[];
}

const placement = (
  memory: Side,
  competitors: Side,
  competitorMemory: Side,
  ...factors: Factor[]
): Placement => ({ memory, competitors, competitorMemory, factors });

export const PLACEMENTS = [
  placement('home', 'away', 'away'),
  placement('home', 'away', 'home', 'controller'),
  placement('away', 'away', 'home', 'interconnect', 'latency'),
  placement('away', 'away', 'away', 'controller', 'latency'),
  placement('home', 'home', 'away', 'cache'),
  placement('home', 'home', 'home', 'cache', 'controller'),
  placement('away', 'home', 'home', 'cache', 'latency'),
  placement('away', 'home', 'away', 'cache', 'controller', 'interconnect', 'latency'),
];

export const [BASE, NEIGHBOURS, WORST] = [0, 5, 7];

/**
 * Each factor's fraction of the worst placement's slowdown, from the times of placements that differ by that factor.
 * The interconnect gets what is left. The factors overlap, so this is no exact division.
 */
export function factorShares(times: readonly number[]): Record<Factor, number> {
  const step = (from: number, to: number): number => Math.max(0, times[to]! - times[from]!);
  const [cache, controller, latency] = [step(0, 4), step(4, 5), step(4, 6)];
  const total = Math.max(step(BASE, WORST), cache + controller + latency);
  const interconnect = total - cache - controller - latency;
  return {
    cache: cache / total,
    controller: controller / total,
    interconnect: interconnect / total,
    latency: latency / total,
  };
}

export type Ground = Record<Side, MachineDomain>;

/** Two domains on different nodes, as far apart as any, each with room for a target and a competitor. */
export function chooseGround({ domains, movableNodes, topology }: Machine): Ground | undefined {
  const usable = domains.filter(
    ({ node, cores }) => node !== null && movableNodes.has(node) && cores.length > 1,
  );
  const [home, ...others] = [...groupBy(usable, ({ node }) => node).values()].map((same) =>
    minBy(same, ({ cores }) => -cores.length)!,
  );
  const distances = topology.nodes.find(({ id }) => id === home?.node)?.distances;
  const away = minBy(others, ({ memoryNode }) => -(distances?.[memoryNode] ?? 0));
  return home && away && { home, away };
}
