import { CLASSES, type Thread } from 'dino-numa';
import type { Candidate } from './candidates.js';
import type { Mix } from './layout.js';

export interface Slot {
  readonly bin: number;
  readonly classIndex: number;
  thread: Thread | undefined;
}

/** A bin's empty slots by class, in the order that `pop` takes the first. */
function vacancies(bin: readonly Slot[]): Slot[][] {
  const free = CLASSES.map((): Slot[] => []);
  for (const slot of bin.toReversed()) if (!slot.thread) free[slot.classIndex]!.push(slot);
  return free;
}

/** Puts each candidate in the bin that it prefers, if that has a slot of its class. Returns the others. */
function assign(
  slots: readonly Slot[][],
  candidates: readonly Candidate[],
  prefer: 'start' | 'current',
): Candidate[] {
  const free = slots.map(vacancies);
  return candidates.filter((candidate) => {
    const bin = prefer === 'start' ? candidate.start : candidate.current;
    const slot = bin === undefined ? undefined : free[bin]![candidate.classIndex]!.pop();
    if (slot) slot.thread = candidate.thread;
    return !slot;
  });
}

export function keep(
  mixes: readonly Mix[],
  candidates: readonly Candidate[],
): { slots: Slot[][]; displaced: Candidate[] } {
  const slots = mixes.map((mix, bin) =>
    mix.map((classIndex): Slot => ({ bin, classIndex, thread: undefined })),
  );
  return { slots, displaced: assign(slots, candidates, 'start') };
}

export function fill(slots: readonly Slot[][], displaced: readonly Candidate[]): void {
  // A thread that has to leave its memory can at least stay on the CPUs that it runs on.
  const remaining = assign(slots, displaced, 'current');
  const free = vacancies(([] as Slot[]).concat(...slots));
  for (const { classIndex, thread } of remaining) free[classIndex]!.pop()!.thread = thread;
}
