import { CLASSES } from 'dino-numa';
import type { Slot } from './slots.js';

/** The threads of one process. */
interface Family {
  /** How many are in each bin. */
  readonly counts: number[];
  /** By class: their slots, with those of the earliest bins on top. */
  readonly occupants: Occupant[][];
}

interface Occupant {
  readonly slot: Slot;
  readonly bin: number;
  family: Family;
}

function enter(occupant: Occupant): void {
  occupant.family.counts[occupant.bin]!++;
  (occupant.family.occupants[occupant.slot.classIndex] ??= []).push(occupant);
}

function swap(b: Occupant, c: Occupant): void {
  b.family.counts[b.bin]!--;
  c.family.counts[c.bin]!--;
  [b.family, c.family] = [c.family, b.family];
  [b.slot.thread, c.slot.thread] = [c.slot.thread, b.slot.thread];
  enter(b);
  enter(c);
}

const pairsGained = ({ family, bin }: Occupant, to: Occupant): number =>
  family.counts[to.bin]! - (family.counts[bin]! - 1);

/** Every turn of the loop uses up a B or a C, which keeps the pass linear. */
function gather({ family, bin }: Occupant, siblings: Occupant[], neighbours: Occupant[]): void {
  while (siblings.length > 0 && neighbours.length > 0) {
    const b = siblings[siblings.length - 1]!;
    const c = neighbours[neighbours.length - 1]!;
    if (b.bin <= bin || b.family !== family) siblings.pop();
    else if (c.family === family) neighbours.pop();
    else if (pairsGained(b, c) + pairsGained(c, b) > 0) swap(siblings.pop()!, neighbours.pop()!);
    else siblings.pop();
  }
}

function toOccupants(slots: readonly Slot[][]): Occupant[][] {
  const families = new Map<number, Family>();
  const nobody = slots.map(() => 0);
  return slots.map((bin) =>
    bin.map((slot) => {
      let family = families.get(slot.thread!.process);
      if (!family) families.set(slot.thread!.process, (family = { counts: nobody.slice(), occupants: [] }));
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
  const bins = toOccupants(slots);
  for (const occupants of bins.toReversed()) for (const occupant of occupants.toReversed()) enter(occupant);
  for (const occupants of bins) {
    // Threads that are here without a sibling are on top: they lose nothing by leaving.
    const neighbours = CLASSES.map((): Occupant[] => []);
    for (const alone of [false, true])
      for (const occupant of occupants)
        if ((occupant.family.counts[occupant.bin] === 1) === alone)
          neighbours[occupant.slot.classIndex]!.push(occupant);
    for (const a of occupants) {
      for (let classIndex = 0; classIndex < CLASSES.length; classIndex++) {
        const siblings = a.family.occupants[classIndex];
        if (siblings) gather(a, siblings, neighbours[classIndex]!);
      }
    }
  }
}
