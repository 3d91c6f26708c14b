// How a process's threads use some data, from their sampled accesses to it.
import type { Range } from '../../host/memory.js';
import type { ProfiledData } from '../recording/profile-format.js';
import { groupBy, mean, sum } from '../../util/collections.js';

const LEAST_ACCESSES = 24;
const SOLE_SHARE = 0.9;
/** Data is used in parts if neighbouring accesses change thread less than this fraction of what chance gives. */
const MOST_MIXING_OF_PARTS = 0.4;
const PICTURE = { cells: 32, threads: 8 };

export interface DataAccess {
  readonly thread: number;
  readonly address: number;
  /** Where the thread ran, and where the page was. Negative if that is not known. */
  readonly threadNode: number;
  readonly node: number;
}

/** Sorted by address, accesses to parts form a run for each thread, and accesses to shared data are mixed. */
export function usageOf(accesses: readonly DataAccess[]): ProfiledData['usage'] {
  if (accesses.length < LEAST_ACCESSES) return null;
  const byThread = groupBy(accesses, ({ thread }) => thread);
  const shares = [...byThread.values()].map(({ length }) => length / accesses.length);
  if (Math.max(...shares) >= SOLE_SHARE) return 'alone';
  const sorted = accesses.toSorted((a, b) => a.address - b.address);
  const changes = sorted.filter(({ thread }, at) => at > 0 && thread !== sorted[at - 1]!.thread).length;
  const byChance = accesses.length * (1 - sum(shares, (share) => share ** 2));
  // Even parts have a change from each thread to the next, so with few accesses for each, nothing can be told.
  if (byThread.size > (MOST_MIXING_OF_PARTS * byChance) / 2) return null;
  return changes <= MOST_MIXING_OF_PARTS * byChance ? 'parts' : 'together';
}

export const bytesIn = (ranges: readonly Range[]): number => sum(ranges, ({ start, end }) => end - start);

/** For some of the threads: which parts of the ranges each used, and where those lay. The latest access counts. */
export function pictureOf(accesses: readonly DataAccess[], ranges: readonly Range[]): ProfiledData['users'] {
  const cellOf = ({ address }: DataAccess): number => {
    const before = sum(ranges, ({ start, end }) => Math.max(0, Math.min(address, end) - start));
    return Math.floor((PICTURE.cells * before) / bytesIn(ranges));
  };
  const threads = [...groupBy(accesses, ({ thread }) => thread)]
    .map(([thread, own]) => ({ thread, own, middle: mean(own.map(cellOf)) }))
    .sort((a, b) => a.middle - b.middle);
  const step = Math.ceil(threads.length / PICTURE.threads);
  return threads
    .filter((_, at) => at % step === 0)
    .map(({ thread, own }) => {
      const cells = Array<string>(PICTURE.cells).fill('.');
      for (const access of own)
        cells[cellOf(access)] = access.node < 0 || access.node >= 36 ? '?' : access.node.toString(36);
      const node = own.at(-1)!.threadNode;
      return { thread, node: node < 0 ? null : node, cells: cells.join('') };
    });
}
