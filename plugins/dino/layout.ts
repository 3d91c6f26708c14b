import { CLASSES, deal, type Bin } from 'dino-numa';
import type { Candidate } from './candidates.js';

/** The classes of a bin's slots, as indexes into `CLASSES`. */
export type Mix = readonly number[];

export function layOut(candidates: readonly Candidate[], bins: readonly Bin[], perCore: number): Mix[] {
  const sorted: number[] = [];
  for (let classIndex = 0; classIndex < CLASSES.length; classIndex++) {
    for (const candidate of candidates) if (candidate.classIndex === classIndex) sorted.push(classIndex);
  }
  return deal(sorted, bins, perCore);
}
