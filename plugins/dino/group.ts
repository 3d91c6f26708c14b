import { CLASSES } from 'dino-numa';
import type { Slot } from './slots.js';

const processOf = (slot: Slot): number => slot.thread!.process;

/**
 * Walks the slots in order. For the thread A in each, a thread B of A's process in a later bin swaps with a
 * thread C beside A that has B's class and another process. A swap is made only if it leaves more pairs of
 * one process sharing a bin, so that gathering one process never scatters a larger one.
 */
export function groupProcesses(slots: readonly Slot[][]): void {
  const members = slots.map(() => new Map<number, number>());
  const count = (process: number, bin: number): number => members[bin]!.get(process) ?? 0;
  // By process and class: the slots of its threads, with those of the earliest bins on top.
  const whereabouts = new Map<number, Slot[][]>();

  function enter(slot: Slot): void {
    const process = processOf(slot);
    members[slot.bin]!.set(process, count(process, slot.bin) + 1);
    if (!whereabouts.has(process))
      whereabouts.set(
        process,
        CLASSES.map(() => []),
      );
    whereabouts.get(process)![slot.rank]!.push(slot);
  }

  function swap(b: Slot, c: Slot): void {
    for (const slot of [b, c]) members[slot.bin]!.set(processOf(slot), count(processOf(slot), slot.bin) - 1);
    [b.thread, c.thread] = [c.thread, b.thread];
    enter(b);
    enter(c);
  }

  const pairsGained = (from: Slot, to: Slot): number =>
    count(processOf(from), to.bin) - (count(processOf(from), from.bin) - 1);

  /** Every turn of the loop uses up a B or a C, which keeps the pass linear. */
  function gather(a: Slot, siblings: Slot[], neighbours: Slot[]): void {
    const process = processOf(a);
    while (siblings.length > 0 && neighbours.length > 0) {
      const b = siblings.at(-1)!;
      const c = neighbours.at(-1)!;
      if (b.bin <= a.bin || processOf(b) !== process) siblings.pop();
      else if (processOf(c) === process) neighbours.pop();
      else if (pairsGained(b, c) + pairsGained(c, b) > 0) swap(siblings.pop()!, neighbours.pop()!);
      else siblings.pop();
    }
  }

  for (const bin of slots.toReversed()) for (const slot of bin.toReversed()) enter(slot);
  for (const bin of slots) {
    // Threads that are here without a sibling are on top: they lose nothing by leaving.
    const isAlone = (slot: Slot): boolean => count(processOf(slot), slot.bin) === 1;
    const leaving = [...bin.filter((slot) => !isAlone(slot)), ...bin.filter(isAlone)];
    const neighbours = CLASSES.map((_, rank) => leaving.filter((slot) => slot.rank === rank));
    for (const a of bin) {
      whereabouts.get(processOf(a))!.forEach((siblings, rank) => gather(a, siblings, neighbours[rank]!));
    }
  }
}
