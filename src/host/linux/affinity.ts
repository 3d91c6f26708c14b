import { codeOf, tolerate } from '../../util/errors.js';
import type { CpuMask } from '../topology/cpu-set.js';
import { prepareSyscall, syscall } from './ffi.js';
import { numberedEntries } from './files.js';

export function decodeMask(words: BigUint64Array): CpuMask {
  return words.reduceRight((mask, word) => (mask << 64n) | word, 0n);
}

export function encodeMask(mask: CpuMask): BigUint64Array {
  const length = Math.ceil(mask.toString(16).length / 16);
  return BigUint64Array.from({ length }, (_, word) => BigInt.asUintN(64, mask >> BigInt(64 * word)));
}

const MOST_WORDS = 1024;
let buffer = new BigUint64Array(16);
let halves = new Int32Array(buffer.buffer);
const getInto = prepareSyscall('sched_getaffinity');

/** Returns how many bytes of the buffer the kernel has filled. */
function fillBuffer(thread: number): number {
  for (;;) {
    try {
      return getInto(thread, buffer.byteLength, buffer);
    } catch (error) {
      // The kernel refuses a buffer that is smaller than its own masks.
      if (codeOf(error) !== 'EINVAL' || buffer.length >= MOST_WORDS) throw error;
      buffer = new BigUint64Array(buffer.length * 2);
      halves = new Int32Array(buffer.buffer);
    }
  }
}

/** For a mask that is read in every interval and seldom changes. Decoding it takes longer than the system call. */
export class AffinityReader {
  private known: number[] = [];
  private mask = 0n;

  constructor(private readonly thread: number) {}

  read(): CpuMask {
    const length = fillBuffer(this.thread) / 4;
    for (let index = 0; index < length; index++) {
      if (halves[index] === this.known[index]) continue;
      this.known = [...halves.subarray(0, length)];
      this.mask = decodeMask(buffer.subarray(0, length / 2));
    }
    return this.mask;
  }
}

export const getAffinity = (thread: number): CpuMask => new AffinityReader(thread).read();

/** Moves every thread of this process onto these CPUs, as far as it may. */
export function confineSelf(mask: CpuMask): void {
  try {
    for (const thread of numberedEntries('/proc/self/task')) setAffinity(thread, mask);
  } catch (error) {
    tolerate("move the supervisor to the job's CPUs", error);
  }
}

export function setAffinity(thread: number, mask: CpuMask): void {
  const words = encodeMask(mask);
  syscall('sched_setaffinity', thread, words.byteLength, words);
}
