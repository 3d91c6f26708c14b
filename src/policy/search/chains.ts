// Lowers the cost of a level by chains of moves, until no chain does.
//
// A chain moves one piece, then the cheapest piece out of the bin that it entered, and so on for as long as a bin is
// more crowded than it was. The best start of the chain is kept, if it gains. One step is a move, two are a swap, and
// more repack several bins. A chain starts only with a step that could gain: a piece that has a complaint, or one that
// leaves a crowded or hard-pressed bin. Each chain that is kept lowers the cost, so the search ends.
import { getOrAdd, groupBy, minBy, sum } from '../../util/collections.js';
import type { Bin, Level, Piece, Position } from './bins.js';
import { CROWDING, expecting, LEAST_GAIN } from './weights.js';

/** A smaller gain is an error of rounding. */
const ROUNDING = 1e-6;
/** Pieces of one size whose hunger is closer than this are of one kind. Of each kind only the cheapest to move is tried. */
const HUNGER_STEP = 0.05;

interface Step {
  readonly piece: Piece;
  readonly from: Position;
  readonly to: Position;
}

interface Chain {
  readonly steps: readonly Step[];
  readonly gain: number;
}

/** One round over a level. A piece that has moved in it is offered again only in the next. */
class Round {
  private readonly starts: ReadonlyMap<Piece, Position>;
  private readonly residents = new Map<Bin, Piece[]>();
  private readonly kinds = new Map<Bin, Map<Bin, Piece[][]>>();
  hasGained = false;

  constructor(
    private readonly level: Level,
    private readonly reasonOf: (piece: Piece) => string | undefined,
  ) {
    this.starts = new Map(level.pieces.map((piece) => [piece, piece.position!]));
    for (const piece of level.pieces)
      for (const { bin, threads } of piece.position!.uses)
        if (threads > 0) getOrAdd(this.residents, bin, () => []).push(piece);
  }

  settleComplaints(): void {
    const { bins, pieces } = this.level;
    for (const piece of pieces) {
      const { complaint, ownCost } = piece.position!;
      if (complaint === undefined) continue;
      const better = bins.filter((bin) => (piece.positionIn(bin)?.ownCost ?? Infinity) < ownCost - ROUNDING);
      this.keepBest(
        better.map((bin) => this.tryChain(piece, bin)),
        () => [complaint, 'makes way for a thread whose memory is there'],
      );
    }
  }

  relieve(from: Bin): void {
    const { bins } = this.level;
    const isCrowded = (): boolean =>
      bins.some((to) => to.crowding(1) - to.crowding() < from.crowding() - from.crowding(-1) - ROUNDING);
    for (let isRelieved = true; isRelieved;) {
      const crowded = isCrowded();
      const targets = bins
        .filter((to) => to !== from && (crowded || from.pressure - to.pressure > LEAST_GAIN))
        .sort(
          (a, b) => a.crowding(1) - a.crowding() - b.crowding(1) + b.crowding() || a.pressure - b.pressure,
        );
      isRelieved = targets.some((to) =>
        this.keepBest(
          this.offers(from, to).map((piece) => this.tryChain(piece, to)),
          (gain) =>
            gain > CROWDING / 1000
              ? [`${from.name} has too few cores for its threads`, 'makes way for a thread that lacks a core']
              : [
                  expecting(`relieves ${from.name}`, gain),
                  expecting('makes way for a hungrier thread', gain),
                ],
          true,
        ),
      );
    }
  }

  /** Of each kind of piece that has not moved, the one that is cheapest to take from one bin to the other. */
  private offers(from: Bin, to: Bin): Piece[] {
    const stacks = getOrAdd(
      getOrAdd(this.kinds, from, () => new Map<Bin, Piece[][]>()),
      to,
      () => {
        const price = (piece: Piece): number =>
          piece.positionIn(to)!.ownCost - this.starts.get(piece)!.ownCost;
        const open = (this.residents.get(from) ?? []).filter((piece) => piece.positionIn(to));
        const kindOf = ({ threads, hunger }: Piece): string =>
          `${threads.length} ${Math.round(hunger / threads.length / HUNGER_STEP)}`;
        return [
          ...groupBy(
            open.sort((a, b) => price(b) - price(a)),
            kindOf,
          ).values(),
        ];
      },
    );
    return stacks.flatMap(
      (stack) => stack.findLast((piece) => piece.position === this.starts.get(piece)) ?? [],
    );
  }

  /** Leaves all as it was. */
  private tryChain(first: Piece, target: Bin): Chain {
    const { bins } = this.level;
    const crowding = bins.map((bin) => bin.crowding());
    const steps: Step[] = [];
    let best: Chain = { steps: [], gain: 0 };
    let next: Pick<Step, 'piece' | 'to'> | undefined = { piece: first, to: first.positionIn(target)! };
    const longest = first.threads.length + bins.length;
    for (let gain = 0; next && next.piece.weigh(next.to) < Infinity;) {
      steps.push({ ...next, from: next.piece.position! });
      gain -= next.piece.moveTo(next.to);
      if (gain > best.gain + ROUNDING) best = { steps: [...steps], gain };
      const full =
        bins.find((bin, index) => bin.crowding() > crowding[index]!) ?? (steps.length === 1 && target);
      next = full && steps.length < longest ? this.cheapestOutOf(full) : undefined;
    }
    for (const { piece, from } of steps.toReversed()) piece.moveTo(from);
    return best;
  }

  private cheapestOutOf(from: Bin): Pick<Step, 'piece' | 'to'> | undefined {
    const moves = this.level.bins.flatMap((bin) =>
      bin === from ? [] : this.offers(from, bin).map((piece) => ({ piece, to: piece.positionIn(bin)! })),
    );
    return minBy(moves, ({ piece, to }) => piece.weigh(to));
  }

  /** Returns whether any gains. `reasons` are for the chain's first piece, and for the others. */
  private keepBest(chains: readonly Chain[], reasons: (gain: number) => string[], isRelief = false): boolean {
    const best = minBy(chains, ({ gain }) => -gain);
    if (!best?.steps.length) return false;
    // The user is told what is saved in each second, before the price of getting there.
    const prices = sum(best.steps, ({ from, to }) => Math.max(0, to.ownCost - from.ownCost));
    const [own, others] = reasons(best.gain + prices);
    best.steps.forEach(({ piece, to }, index) => {
      piece.moveTo(to);
      piece.reason = (isRelief && this.reasonOf(piece)) || (index === 0 ? own : others);
    });
    return (this.hasGained = true);
  }
}

/** Seats the pieces that have no position, the hungriest first, and then searches. */
export function improve(level: Level, reasonOf: (piece: Piece) => string | undefined): void {
  const { bins, pieces } = level;
  for (const piece of pieces.filter(({ position }) => !position).sort((a, b) => b.hunger - a.hunger)) {
    const open = bins.flatMap((bin) => piece.positionIn(bin) ?? []);
    piece.moveTo(minBy(open, (position) => piece.weigh(position)));
  }
  for (let hasGained = bins.length > 1; hasGained;) {
    const round = new Round(level, reasonOf);
    round.settleComplaints();
    for (const bin of bins.toSorted((a, b) => b.crowding() - a.crowding() || b.pressure - a.pressure))
      round.relieve(bin);
    hasGained = round.hasGained;
  }
}
