import { CLASSES, dealAround, type Bin } from 'dino-numa';
import type { Candidate } from './candidates.js';

/** The classes of a bin's slots, as indexes into `CLASSES`. */
export type Mix = readonly number[];

// A super-devil is worse company than a few devils.
const WEIGHTS = [4, 1, 0];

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
  return dealAround(residents, sorted, bins, (classIndex) => WEIGHTS[classIndex]!, perCore);
}
