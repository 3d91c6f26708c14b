import { minBy, sum } from '../util/collections.js';

/**
 * The layout of Distributed Intensity. `sorted` runs from the hungriest to the quietest. Each round gives
 * every bin with a free seat `atATime` items, and the rounds take from alternate ends, so that the hungry
 * are apart and share their bins with the quiet. The seats must add up to the number of items.
 */
export function deal<T>(sorted: readonly T[], bins: readonly { seats: number }[], atATime = 1): T[][] {
  const hands = bins.map((bin) => ({ seats: bin.seats, items: [] as T[] }));
  let first = 0;
  let last = sorted.length - 1;
  for (let open = hands, fromTop = true; open.length > 0; fromTop = !fromTop) {
    for (const { seats, items } of open) {
      for (let taken = 0; taken < atATime && items.length < seats; taken++) {
        items.push(sorted[fromTop ? first++ : last--]!);
      }
    }
    open = open.filter((hand) => hand.items.length < hand.seats);
  }
  return hands.map((hand) => hand.items);
}

/**
 * The same aim for bins that hold `residents` already: from the hungriest down, each item goes to the bin with a free
 * seat that has the least weight for its size. Without any resident it is `deal`.
 */
export function dealAround<T>(
  residents: readonly (readonly T[])[],
  sorted: readonly T[],
  bins: readonly { seats: number }[],
  weightOf: (item: T) => number,
  atATime = 1,
): T[][] {
  if (residents.every(({ length }) => length === 0)) return deal(sorted, bins, atATime);
  const hands = bins.map(({ seats }, bin) => ({
    seats,
    size: seats + residents[bin]!.length,
    weight: sum(residents[bin]!, weightOf),
    items: [] as T[],
  }));
  for (const item of sorted) {
    const hand = minBy(hands, ({ seats, size, weight, items }) =>
      items.length < seats ? weight / size : Infinity,
    )!;
    hand.items.push(item);
    hand.weight += weightOf(item);
  }
  return hands.map((hand) => hand.items);
}
