import type { Instruction, InstructionSet } from './instruction.js';

/** Enough to fall into step before an instruction, and for the longest after. */
const [BYTES_BEFORE, BYTES_AFTER] = [32, 16];

/** The instructions of one file or mapping, each decoded once. */
export class Code {
  private readonly decoded = new Map<number, Instruction | null>();
  private readonly previous = new Map<number, Instruction | null>();

  constructor(private readonly set: InstructionSet) {}

  get size(): number {
    return this.decoded.size;
  }

  at(offset: number, read: ReadCode): Instruction | undefined {
    let instruction = this.decoded.get(offset);
    if (instruction === undefined) {
      const bytes = read(offset, BYTES_AFTER);
      if (!bytes) return undefined;
      this.decoded.set(offset, (instruction = this.set.decode(bytes) ?? null));
    }
    return instruction ?? undefined;
  }

  before(offset: number, read: ReadCode): Instruction | undefined {
    let instruction = this.previous.get(offset);
    if (instruction === undefined) {
      const bytes = read(offset - BYTES_BEFORE, BYTES_BEFORE);
      const length = bytes?.length === BYTES_BEFORE ? this.set.lastLength(bytes) : undefined;
      instruction = length === undefined ? null : (this.at(offset - length, read) ?? null);
      this.previous.set(offset, instruction);
    }
    return instruction ?? undefined;
  }
}

/** Gives fewer bytes, or none, where it must. */
export type ReadCode = (offset: number, length: number) => Uint8Array | undefined;
