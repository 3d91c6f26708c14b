// An arm64 instruction's one word, and what its groups of encodings have in common.
import { constant, mapped, truncated, type Instruction, type Value } from './instruction.js';

export type Body = Omit<Instruction, 'length'>;

export class Word {
  constructor(readonly bits: number) {}

  field(low: number, width: number): number {
    return (this.bits >>> low) & ((1 << width) - 1);
  }

  signedField(low: number, width: number): number {
    return (this.bits << (32 - low - width)) >> (32 - width);
  }

  matches(mask: number, value: number): boolean {
    return (this.bits & mask) >>> 0 === value;
  }

  get width(): number {
    return this.field(31, 1) ? 64 : 32;
  }

  /** Register 31 is zero, except where it is the stack pointer. */
  register(low: number, width = this.width): Value {
    return this.field(low, 5) === 31 ? constant(0n) : this.registerOrStack(low, width);
  }

  registerOrStack(low: number, width = this.width): Value {
    const place = this.field(low, 5);
    return truncated((now) => now.get(place), width);
  }
}

export const shiftedLeft = (value: Value, by: number): Value => mapped(value, (x) => x << BigInt(by));

export const maskOf = (places: readonly number[]): number =>
  places.reduce((all, place) => all | (1 << place), 0);

export const forgetting = (places: readonly number[], flags = false): Body['run'] => {
  const mask = maskOf(places);
  return (now) => {
    now.known &= ~mask;
    if (flags) now.flags = undefined;
  };
};
