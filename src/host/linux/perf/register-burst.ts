import type { InstructionSet } from '../../decode/instruction.js';
import { call } from '../ffi.js';
import type { Attributes } from './open.js';
import { SAMPLE_FIELDS } from './records.js';
import { SampleStream } from './sample-stream.js';

const RECORD_SAMPLE = 9;
const ABI_64_BITS = 2n;
/** A record's header, and the word for the ABI. */
const WORDS_BEFORE_REGISTERS = 2;

/** Samples of one thread's registers. The kernel stops them by itself, so a supervisor that hangs costs the job nothing. */
export class RegisterBurst {
  private readonly streams: SampleStream[] = [];
  /** Undefined for a sample of 32-bit code. */
  private readonly samples: (BigUint64Array | undefined)[] = [];

  /** `triggers` has an event for each kind of core. */
  constructor(
    thread: number,
    triggers: readonly Attributes[],
    private readonly set: InstructionSet,
    count: number,
  ) {
    const bytes = 8 * (WORDS_BEFORE_REGISTERS + set.sampledRegisters) * count;
    const pages = 2 ** Math.max(0, Math.ceil(Math.log2(bytes / call('getpagesize'))));
    if (triggers.length === 0) throw new Error('there is no event to sample on');
    try {
      for (const trigger of triggers) {
        const attributes = {
          ...trigger,
          sampleType: SAMPLE_FIELDS.userRegisters,
          sampleRegisters: set.sampleMask,
          disabled: true,
        };
        this.streams.push(new SampleStream({ attributes }, { thread }, pages));
        this.streams.at(-1)!.enableFor(count);
      }
    } catch (error) {
      this.close();
      throw error;
    }
  }

  /** All samples so far. */
  read(): readonly (BigUint64Array | undefined)[] {
    const recordWords = WORDS_BEFORE_REGISTERS + this.set.sampledRegisters;
    for (const stream of this.streams) {
      const { buffer } = new Uint8Array(stream.takeRecords());
      const [words, header] = [new BigUint64Array(buffer), new DataView(buffer)];
      for (let at = 0, size; at < words.length; at += size) {
        size = Math.max(1, header.getUint16(8 * at + 6, true) >> 3);
        if (header.getUint32(8 * at, true) !== RECORD_SAMPLE) continue;
        const isUsable = size === recordWords && words[at + 1] === ABI_64_BITS;
        this.samples.push(isUsable ? words.subarray(at + WORDS_BEFORE_REGISTERS, at + size) : undefined);
      }
    }
    return this.samples;
  }

  close(): void {
    for (const stream of this.streams) stream.close();
  }
}
