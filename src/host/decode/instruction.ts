// What dino needs to know of a machine instruction, on any processor: the address that it uses, and enough of its
// arithmetic and branching to get to the next that uses one. Whatever is not modelled makes its result unknown.

export const FLAGS = { negative: 8, zero: 4, carry: 2, overflow: 1 };

/** A thread's general registers, in the order of the kernel's samples, as far as they are still known. */
export class Registers {
  values: BigUint64Array = new BigUint64Array();
  /** A bit for each of the first 32. */
  known = -1;
  /** `carry` is Arm's: set if a subtraction did not borrow. */
  flags: number | undefined;
  /** Of the instruction that is about to run. */
  position = 0;
  /** Reads the program's memory, which is costly, and so is set only where an address is lost without it. */
  read: ((address: bigint, bytes: number) => bigint | undefined) | undefined;
  hasLoaded = false;
  /** Vector registers are not sampled. But one that has since been loaded, or computed from one, has an address here. */
  readonly vectorSources = new Map<number, bigint>();

  reset(values: BigUint64Array): void {
    [this.values, this.known, this.read] = [values, -1, undefined];
    if (this.vectorSources.size > 0) this.vectorSources.clear();
  }

  loadVector(vector: number, address: bigint | undefined): void {
    if (address === undefined) this.vectorSources.delete(vector);
    else this.vectorSources.set(vector, address);
  }

  deriveVector(vector: number, from: readonly number[]): void {
    if (this.vectorSources.size > 0)
      this.loadVector(vector, from.map((other) => this.vectorSources.get(other)).find(Boolean));
  }

  get(register: number): bigint | undefined {
    return this.known & (1 << register) ? this.values[register] : undefined;
  }

  set(register: number, value: bigint | undefined): void {
    if (value === undefined) this.known &= ~(1 << register);
    else {
      this.values[register] = value;
      this.known |= 1 << register;
    }
  }
}

export type Value = (registers: Registers) => bigint | undefined;
export type Condition = (registers: Registers) => boolean | undefined;

/** A load or store of one element for each index in a vector register. Without a base, those are whole addresses. */
export interface Gather {
  readonly base?: Value;
  readonly index: number;
  readonly scale: number;
}

export interface Instruction {
  readonly length: number;
  /** Of the data that it reads or writes, unless that is a local or a global variable. */
  readonly address?: Value;
  readonly gather?: Gather;
  /** A bit for each register that it changes. Only one that accesses memory need have it. */
  readonly writes?: number;
  readonly run?: (registers: Registers) => void;
  /** `distance` is from its own start. */
  readonly jump?: { readonly distance: number; readonly isTaken: Condition };
  /** A call, a return, or anything else that leads where dino cannot follow. */
  readonly leaves?: boolean;
}

export interface InstructionSet {
  /** `sample_regs_user`, and what that makes of a sample. */
  readonly sampleMask: bigint;
  readonly sampledRegisters: number;
  readonly stackPointer: number;
  readonly instructionPointer: number;
  /** Sets the position and the flags from values that were just sampled. */
  start(registers: Registers): void;
  /** Undefined for bytes that are no instruction. */
  decode(code: Uint8Array): Instruction | undefined;
  /** Of the instruction that ends where this code does, if that can be told. */
  lastLength(code: Uint8Array): number | undefined;
}

export const unknown: Value = () => undefined;
export const always: Condition = () => true;
export const constant =
  (value: bigint): Value =>
  () =>
    value;

export const mapped =
  (a: Value, operation: (a: bigint) => bigint): Value =>
  (registers) => {
    const x = a(registers);
    return x === undefined ? undefined : operation(x);
  };

export const combined =
  (a: Value, b: Value, operation: (a: bigint, b: bigint) => bigint | undefined): Value =>
  (registers) => {
    const x = a(registers);
    const y = b(registers);
    return x === undefined || y === undefined ? undefined : operation(x, y);
  };

export const loaded =
  (address: Value, bytes: number): Value =>
  (registers) => {
    registers.hasLoaded = true;
    const from = registers.read && address(registers);
    return from === undefined ? undefined : registers.read!(from, bytes);
  };

export const plus = (a: Value, b: Value): Value => combined(a, b, (x, y) => BigInt.asUintN(64, x + y));
export const truncated = (a: Value, bits: number): Value => mapped(a, (x) => BigInt.asUintN(bits, x));
export const signed = (a: Value, bits: number): Value => mapped(a, (x) => BigInt.asIntN(bits, x));

export const chosen =
  (condition: Condition, a: Value, b: Value): Value =>
  (registers) => {
    const holds = condition(registers);
    return holds === undefined ? undefined : (holds ? a : b)(registers);
  };

/** The flags after subtracting `b` from `a`. */
export function compare(a: bigint | undefined, b: bigint | undefined, bits: number): number | undefined {
  if (a === undefined || b === undefined) return undefined;
  const result = BigInt.asIntN(bits, a - b);
  const isLess = BigInt.asIntN(bits, a) < BigInt.asIntN(bits, b);
  return (
    (result < 0n ? FLAGS.negative : result === 0n ? FLAGS.zero : 0) |
    (BigInt.asUintN(bits, a) >= BigInt.asUintN(bits, b) ? FLAGS.carry : 0) |
    (isLess === result < 0n ? 0 : FLAGS.overflow)
  );
}

const isLess = (flags: number): boolean => !(flags & FLAGS.negative) !== !(flags & FLAGS.overflow);

/** In Arm's order, in which each is followed by its opposite. */
const CONDITIONS = {
  equal: (flags: number) => (flags & FLAGS.zero) !== 0,
  notBelow: (flags: number) => (flags & FLAGS.carry) !== 0,
  negative: (flags: number) => (flags & FLAGS.negative) !== 0,
  overflow: (flags: number) => (flags & FLAGS.overflow) !== 0,
  above: (flags: number) => (flags & (FLAGS.carry | FLAGS.zero)) === FLAGS.carry,
  notLess: (flags: number) => !isLess(flags),
  greater: (flags: number) => !isLess(flags) && !(flags & FLAGS.zero),
};
export type ConditionName = keyof typeof CONDITIONS;
export const CONDITION_NAMES = Object.keys(CONDITIONS) as ConditionName[];

export const when =
  (name: ConditionName | undefined, isWanted: boolean): Condition =>
  ({ flags }) =>
    name === undefined || flags === undefined ? undefined : CONDITIONS[name](flags) === isWanted;
