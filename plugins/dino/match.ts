import { CLASSES, type Bin } from 'dino-numa';
import { costOf, type Candidate } from './candidates.js';
import type { Mix } from './layout.js';

interface Holding {
  /** Bins of one shape can trade mixes without changing the spread. */
  readonly shape: string;
  /** By class: at index n, the cost of its n costliest threads. */
  readonly costs: number[][];
  offer: { readonly mix: Mix; readonly counts: readonly number[] };
}

const holdsExactly = ({ costs }: Holding, { counts }: Holding['offer']): boolean =>
  costs.every((cost, classIndex) => cost.length - 1 === counts[classIndex]);

/** The cost of the threads that would have to leave. */
function evictionCost({ costs }: Holding, { counts }: Holding['offer']): number {
  let total = 0;
  costs.forEach((cost, classIndex) => (total += cost.at(-1)! - (cost[counts[classIndex]!] ?? cost.at(-1)!)));
  return total;
}

function trade(a: Holding, b: Holding): void {
  [a.offer, b.offer] = [b.offer, a.offer];
}

/** Reorders the mixes so that little has to move, and nothing if the bins hold them all in some order. */
export function matchMixes(
  mixes: readonly Mix[],
  bins: readonly Bin[],
  candidates: readonly Candidate[],
  residents: readonly Mix[] = [],
): Mix[] {
  // Turtles are as well off beside any resident.
  const hasHungry = candidates.some(({ classIndex }) => CLASSES[classIndex] !== 'turtle');
  const holdings = bins.map((bin, index): Holding => {
    const mix = mixes[index]!;
    const counts = CLASSES.map(() => 0);
    for (const classIndex of mix) counts[classIndex]!++;
    return {
      shape: [bin.cores, bin.cpus, bin.otherLoad, hasHungry && residents[index]?.toSorted()].join(),
      costs: CLASSES.map(() => [0]),
      offer: { mix, counts },
    };
  });
  for (const candidate of candidates) {
    if (candidate.start === undefined) continue;
    const costs = holdings[candidate.start]!.costs[candidate.classIndex]!;
    costs.push(costs[costs.length - 1]! + costOf(candidate));
  }

  const unsettled = new Set(holdings.filter((holding) => !holdsExactly(holding, holding.offer)));
  for (const holding of unsettled) {
    const partner = [...unsettled].find(
      (other) => other.shape === holding.shape && holdsExactly(holding, other.offer),
    );
    if (!partner) continue;
    trade(holding, partner);
    unsettled.delete(holding);
  }

  // The margin keeps rounding errors from trading for ever.
  const worthTrading = (a: Holding, b: Holding): boolean =>
    a.shape === b.shape &&
    evictionCost(a, b.offer) + evictionCost(b, a.offer) <
      evictionCost(a, a.offer) + evictionCost(b, b.offer) - 0.01;
  for (let traded = true; traded;) {
    traded = false;
    for (const a of unsettled) {
      for (const b of unsettled) {
        if (!worthTrading(a, b)) continue;
        trade(a, b);
        traded = true;
      }
    }
  }
  return holdings.map((holding) => holding.offer.mix);
}
