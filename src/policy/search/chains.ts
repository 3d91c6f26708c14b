// Lowers the cost of a level by chains of moves, until no chain does.
//
// A chain moves one piece, then the cheapest piece out of the bin that it entered, and so on for as long as a bin is
// more oversubscribed than it was. The best start of the chain is kept, if it gains. One step is a move, two are a swap, and
// more repack several bins. A chain starts only with a step that could gain: a piece that has a complaint, or one that
// leaves an oversubscribed or hard-pressed bin. Each chain that is kept lowers the cost, so the search ends.
import { getOrAdd, groupBy, minBy, sum } from '../../util/collections.js';
import type { Bin, Level, Piece, Position } from './bins.js';
import { OVERSUBSCRIPTION, expecting } from './weights.js';

/** A smaller gain is an error of rounding. */
const ROUNDING = 1e-6;
/** Pieces of one size are sorted by hunger into so many kinds. Only the cheapest of each kind is tried. */
const KINDS = 10;

interface Step {
  readonly piece: Piece;
  readonly from: Position;
  readonly to: Position;
}

interface Chain {
  readonly steps: readonly Step[];
  readonly gain: number;
}

const kindOf = ({ threads: { length }, hunger }: Piece): number =>
  length * (KINDS + 1) + Math.round((KINDS * hunger) / length);

/** What the next thread to come adds to a bin's oversubscription, and what the last one did. */
const oversubscriptionOfNext = (bin: Bin): number => bin.oversubscription(1) - bin.oversubscription();
const oversubscriptionOfLast = (bin: Bin): number => bin.oversubscription() - bin.oversubscription(-1);

/** One round over a level. A piece that has moved in it is offered again only in the next. */
class Round {
  readonly moved = new Set<Piece>();
  private readonly starts = new Map<Piece, Position>();
  private readonly residents = new Map<Bin, Piece[]>();
  private readonly stacks = new Map<Bin, Map<Bin, Step[][]>>();

  constructor(private readonly level: Level) {
    for (const piece of level.pieces) {
      this.starts.set(piece, piece.position!);
      for (const { bin, threads } of piece.position!.uses)
        if (threads > 0) getOrAdd(this.residents, bin, () => []).push(piece);
    }
  }

  settleComplaints(): void {
    for (const piece of this.level.pieces) {
      const from = piece.position!;
      if (from.complaint === undefined) continue;
      const chains = this.level.bins.flatMap((bin) => {
        const to = piece.positionIn(bin);
        return to && to.ownCost < from.ownCost - ROUNDING ? this.tryChain({ piece, from, to }) : [];
      });
      const best = minBy(chains, ({ gain }) => -gain);
      if (best)
        this.keep(best, (_, isFirst) =>
          isFirst ? from.complaint! : 'makes way for a thread whose memory is there',
        );
    }
  }

  relieve(from: Bin): void {
    const leastPressure = Math.min(
      ...(this.residents.get(from) ?? []).map(({ inertia, hunger }) => inertia / hunger),
    );
    for (let chain; (chain = this.findRelief(from, leastPressure));) {
      const isForCores = chain.gain > OVERSUBSCRIPTION / 1000;
      // The user is told what is saved in each second, before the price of getting there.
      const gain = chain.gain + sum(chain.steps, ({ from, to }) => Math.max(0, to.ownCost - from.ownCost));
      this.keep(chain, ({ ownReason }, isFirst) => {
        if (isForCores) return ownReason ?? `${from.name} has too few cores for its threads`;
        return (
          ownReason ?? expecting(isFirst ? `relieves ${from.name}` : 'makes way for a hungrier thread', gain)
        );
      });
    }
  }

  /** The first chain that gains, with the most promising tried first. Among busy bins none gains by less than `leastPressure`. */
  private findRelief(from: Bin, leastPressure: number): Chain | undefined {
    const others = this.level.bins.filter((bin) => bin !== from);
    const isOversubscribed = others.some(
      (to) => oversubscriptionOfNext(to) < oversubscriptionOfLast(from) - ROUNDING,
    );
    const targets = others.filter(
      (to) => isOversubscribed || to.threads === 0 || from.pressure - to.pressure > leastPressure,
    );
    for (const target of targets.sort(
      (a, b) => oversubscriptionOfNext(a) - oversubscriptionOfNext(b) || a.pressure - b.pressure,
    )) {
      const promise = ({ piece, from: start, to }: Step): number =>
        piece.hunger * (from.pressure - target.pressure) - (to.ownCost - start.ownCost);
      for (const step of this.offers(from, target).sort((a, b) => promise(b) - promise(a))) {
        const chain = isOversubscribed || promise(step) > 0 ? this.tryChain(step) : undefined;
        if (chain?.steps.length) return chain;
      }
    }
    return undefined;
  }

  /** Of each kind of piece that has not moved, the one that is cheapest to take from one bin to the other. */
  private offers(source: Bin, target: Bin): Step[] {
    const byTarget = getOrAdd(this.stacks, source, () => new Map<Bin, Step[][]>());
    const stacks = getOrAdd(byTarget, target, () => {
      const steps = (this.residents.get(source) ?? []).flatMap((piece) => {
        const to = piece.positionIn(target);
        return to && !this.moved.has(piece) ? { piece, from: this.starts.get(piece)!, to } : [];
      });
      const price = ({ from, to }: Step): number => to.ownCost - from.ownCost;
      return [
        ...groupBy(
          steps.sort((a, b) => price(b) - price(a)),
          ({ piece }) => kindOf(piece),
        ).values(),
      ];
    });
    const offers: Step[] = [];
    for (const stack of stacks) {
      while (stack.length > 0 && this.moved.has(stack.at(-1)!.piece)) stack.pop();
      const offer = stack.findLast(({ piece, from }) => piece.position === from);
      if (offer) offers.push(offer);
    }
    return offers;
  }

  /** Tries a chain, and undoes it. */
  private tryChain(first: Step): Chain {
    const { bins } = this.level;
    const before = bins.map(({ threads }) => threads);
    const steps: Step[] = [];
    let best: Chain = { steps: [], gain: 0 };
    let next: Step | undefined = first.piece.fits(first.to) ? first : undefined;
    for (let gain = 0; next;) {
      steps.push(next);
      gain -= next.piece.moveTo(next.to);
      if (gain > best.gain + ROUNDING) best = { steps: [...steps], gain };
      const oversubscribed = bins.find((bin, index) => bin.threads > Math.max(before[index]!, bin.cores));
      const entered = oversubscribed ?? (steps.length === 1 ? first.to.bins[0] : undefined);
      if (!entered || steps.length >= first.piece.threads.length + bins.length) break;
      // It goes on to a bin that has room, or failing that to any.
      const isRoomy = (bin: Bin, index: number): boolean => bin.threads < Math.max(before[index]!, bin.cores);
      next =
        this.cheapestStep(entered, bins.filter(isRoomy)) ??
        (oversubscribed && this.cheapestStep(entered, bins));
    }
    for (const { piece, from } of steps.toReversed()) piece.moveTo(from);
    return best;
  }

  private cheapestStep(from: Bin, targets: readonly Bin[]): Step | undefined {
    const steps = targets.flatMap((to) => (to === from ? [] : this.offers(from, to)));
    return minBy(
      steps.filter(({ piece, to }) => piece.fits(to)),
      ({ piece, to }) => piece.weigh(to),
    );
  }

  private keep({ steps }: Chain, reasonOf: (piece: Piece, isFirst: boolean) => string): void {
    steps.forEach(({ piece, to }, index) => {
      piece.moveTo(to);
      piece.reason = reasonOf(piece, index === 0);
      this.moved.add(piece);
    });
  }
}

/** Seats the pieces that have no position, the hungriest first, and then searches. */
export function improve(level: Level): void {
  const { bins, pieces } = level;
  for (const piece of pieces.filter(({ position }) => !position).sort((a, b) => b.hunger - a.hunger)) {
    const open = bins.flatMap((bin) => piece.positionIn(bin) ?? []);
    piece.moveTo(minBy(open, (position) => (piece.fits(position) ? piece.weigh(position) : Infinity)));
  }
  for (let hasGained = bins.length > 1; hasGained;) {
    const round = new Round(level);
    round.settleComplaints();
    for (const bin of bins.toSorted(
      (a, b) => b.oversubscription() - a.oversubscription() || b.pressure - a.pressure,
    ))
      round.relieve(bin);
    hasGained = round.moved.size > 0;
  }
}
