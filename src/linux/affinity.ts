import { codeOf } from '../util/errors.js';
import type { CpuMask } from '../topology/cpu-set.js';
import { syscall } from './ffi.js';
import { numberedEntries } from './files.js';

export function decodeMask(words: BigUint64Array): CpuMask {
  return words.reduceRight((mask, word) => (mask << 64n) | word, 0n);
}

export function encodeMask(mask: CpuMask): BigUint64Array {
  const length = Math.ceil(mask.toString(16).length / 16);
  return BigUint64Array.from({ length }, (_, word) => BigInt.asUintN(64, mask >> BigInt(64 * word)));
}

const MAX_WORDS = 1024;
let buffer = new BigUint64Array(16);

export function getAffinity(thread: number): CpuMask {
  for (;;) {
    try {
      const bytes = syscall('sched_getaffinity', thread, buffer.byteLength, buffer);
      return decodeMask(buffer.subarray(0, bytes / 8));
    } catch (error) {
      // The kernel refuses a buffer that is smaller than its own masks.
      if (codeOf(error) !== 'EINVAL' || buffer.length >= MAX_WORDS) throw error;
      buffer = new BigUint64Array(buffer.length * 2);
    }
  }
}

/** Moves every thread of this process onto these CPUs, as far as it may. */
export function confineSelf(mask: CpuMask): void {
  try {
    for (const thread of numberedEntries('/proc/self/task')) setAffinity(thread, mask);
  } catch {
    // It then stays where it was started.
  }
}

export function setAffinity(thread: number, mask: CpuMask): void {
  const words = encodeMask(mask);
  syscall('sched_setaffinity', thread, words.byteLength, words);
}
