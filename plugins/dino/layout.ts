import { CLASSES, deal, type Bin } from 'dino-numa';
import type { Candidate } from './candidates.js';

/** The classes of a bin's slots, as ranks. */
export type Mix = readonly number[];

export function layOut(candidates: readonly Candidate[], bins: readonly Bin[], perCore: number): Mix[] {
  const sorted: number[] = [];
  for (let rank = 0; rank < CLASSES.length; rank++) {
    for (const candidate of candidates) if (candidate.rank === rank) sorted.push(rank);
  }
  return deal(sorted, bins, perCore);
}
