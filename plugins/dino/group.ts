import { CLASSES } from 'dino-numa';
import type { Slot } from './slots.js';

/** The threads of one process. */
interface Family {
  /** How many are in each bin. */
  readonly counts: number[];
  /** By class: their seats, with those of the earliest bins on top. */
  readonly seats: Seat[][];
}

interface Seat {
  readonly slot: Slot;
  readonly bin: number;
  family: Family;
}

function enter(seat: Seat): void {
  seat.family.counts[seat.bin]!++;
  (seat.family.seats[seat.slot.rank] ??= []).push(seat);
}

function swap(b: Seat, c: Seat): void {
  b.family.counts[b.bin]!--;
  c.family.counts[c.bin]!--;
  [b.family, c.family] = [c.family, b.family];
  [b.slot.thread, c.slot.thread] = [c.slot.thread, b.slot.thread];
  enter(b);
  enter(c);
}

const pairsGained = ({ family, bin }: Seat, to: Seat): number =>
  family.counts[to.bin]! - (family.counts[bin]! - 1);

/** Every turn of the loop uses up a B or a C, which keeps the pass linear. */
function gather({ family, bin }: Seat, siblings: Seat[], neighbours: Seat[]): void {
  while (siblings.length > 0 && neighbours.length > 0) {
    const b = siblings[siblings.length - 1]!;
    const c = neighbours[neighbours.length - 1]!;
    if (b.bin <= bin || b.family !== family) siblings.pop();
    else if (c.family === family) neighbours.pop();
    else if (pairsGained(b, c) + pairsGained(c, b) > 0) swap(siblings.pop()!, neighbours.pop()!);
    else siblings.pop();
  }
}

function toSeats(slots: readonly Slot[][]): Seat[][] {
  const families = new Map<number, Family>();
  const nobody = slots.map(() => 0);
  return slots.map((bin) =>
    bin.map((slot) => {
      let family = families.get(slot.thread!.process);
      if (!family) families.set(slot.thread!.process, (family = { counts: nobody.slice(), seats: [] }));
      return { slot, bin: slot.bin, family };
    }),
  );
}

/**
 * Walks the slots in order. For the thread A in each, a thread B of A's process in a later bin swaps with a
 * thread C beside A that has B's class and another process. A swap is made only if it leaves more pairs of
 * one process sharing a bin, so that gathering one process never scatters a larger one.
 */
export function groupProcesses(slots: readonly Slot[][]): void {
  const bins = toSeats(slots);
  for (const seats of bins.toReversed()) for (const seat of seats.toReversed()) enter(seat);
  for (const seats of bins) {
    // Threads that are here without a sibling are on top: they lose nothing by leaving.
    const neighbours = CLASSES.map((): Seat[] => []);
    for (const alone of [false, true])
      for (const seat of seats)
        if ((seat.family.counts[seat.bin] === 1) === alone) neighbours[seat.slot.rank]!.push(seat);
    for (const a of seats) {
      for (let rank = 0; rank < CLASSES.length; rank++) {
        const siblings = a.family.seats[rank];
        if (siblings) gather(a, siblings, neighbours[rank]!);
      }
    }
  }
}
