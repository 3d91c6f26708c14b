/** Items that are in their bins before the deal. */
export interface Residents<T> {
  readonly byBin: readonly (readonly T[])[];
  /** The order of the sorted items: negative if `a` is the hungrier. */
  compare(a: T, b: T): number;
}

interface Hand<T> {
  readonly seats: number;
  readonly items: T[];
  /** Those that have not yet stood in for an item, hungriest first. */
  readonly residents: T[];
}

/**
 * The layout of Distributed Intensity. `sorted` runs from the hungriest to the quietest. Each round gives
 * every bin with a free seat `atATime` items, and the rounds take from alternate ends, so that the hungry
 * are apart and share their bins with the quiet. The seats must add up to the number of items.
 *
 * A bin sits out a round if one of its `residents` would have been dealt in that round.
 */
export function deal<T>(
  sorted: readonly T[],
  bins: readonly { seats: number }[],
  atATime = 1,
  residents?: Residents<T>,
): T[][] {
  const compare = (a: T, b: T): number => residents!.compare(a, b);
  const hands = bins.map(({ seats }, bin): Hand<T> => ({
    seats,
    items: [],
    residents: residents?.byBin[bin]?.toSorted(compare) ?? [],
  }));
  let first = 0;
  let last = sorted.length - 1;

  function playersOfRound(open: readonly Hand<T>[], fromTop: boolean): readonly Hand<T>[] {
    const [end, sign] = fromTop ? [0, 1] : [-1, -1];
    const contenders = open
      .filter((hand) => hand.residents.length > 0)
      .sort((a, b) => sign * compare(a.residents.at(end)!, b.residents.at(end)!));
    let players = open;
    for (const hand of contenders) {
      const reach = Math.min(players.length * atATime - 1, last - first);
      const lastDealt = sorted[fromTop ? first + reach : last - reach]!;
      if (sign * compare(hand.residents.at(end)!, lastDealt) > 0) break;
      hand.residents.splice(end * atATime, atATime);
      players = players.filter((player) => player !== hand);
    }
    return players;
  }

  for (let open = hands, fromTop = true; ; fromTop = !fromTop) {
    open = open.filter((hand) => hand.items.length < hand.seats);
    if (open.length === 0) return hands.map((hand) => hand.items);
    for (const { seats, items } of residents ? playersOfRound(open, fromTop) : open) {
      for (let taken = 0; taken < atATime && items.length < seats; taken++) {
        items.push(sorted[fromTop ? first++ : last--]!);
      }
    }
  }
}
