import { CLASSES, deal, type Bin } from 'dino-numa';
import type { Candidate } from './candidates.js';

/** The classes of a bin's slots, as indexes into `CLASSES`. */
export type Mix = readonly number[];

/** `residents` are the classes of each bin's threads that cannot leave it. */
export function layOut(
  candidates: readonly Candidate[],
  bins: readonly Bin[],
  perCore: number,
  residents: readonly Mix[] = [],
): Mix[] {
  const sorted: number[] = [];
  for (let classIndex = 0; classIndex < CLASSES.length; classIndex++) {
    for (const candidate of candidates) if (candidate.classIndex === classIndex) sorted.push(classIndex);
  }
  return deal(sorted, bins, perCore, { byBin: residents, compare: (a, b) => a - b });
}
