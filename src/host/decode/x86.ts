// x86-64, through the iced decoder. Only the arithmetic that computes addresses and ends loops is modelled.
import type * as Iced from 'iced-x86';
import {
  always,
  chosen,
  combined,
  compare,
  constant,
  FLAGS,
  loaded,
  mapped,
  plus,
  signed,
  truncated,
  unknown,
  when,
  type Condition,
  type ConditionName,
  type Gather,
  type Instruction,
  type InstructionSet,
  type Registers,
  type Value,
} from './instruction.js';

/** Where a sample has rax, rcx, rdx, rbx, rsp, rbp, rsi, rdi and r8 to r15. */
const PLACES = [0, 2, 3, 1, 7, 6, 4, 5, 10, 11, 12, 13, 14, 15, 16, 17];
const [RAX, RDX, RSP, RIP, RFLAGS] = [0, 3, 7, 8, 9];
/** Decoding from a wrong start falls into step within a few instructions. */
const RUN_UP_BYTES = [32, 31, 30, 24, 23];

/** In the order of iced's ConditionCode, with the answer that the first of each pair wants. */
const CONDITION_PAIRS: [ConditionName | undefined, boolean][] = [
  ['overflow', true],
  ['notBelow', false],
  ['equal', true],
  ['above', false],
  ['negative', true],
  [undefined, true],
  ['notLess', false],
  ['greater', false],
];

function conditionOf({ conditionCode }: Iced.Instruction): Condition {
  const [name, isWanted] = CONDITION_PAIRS[(conditionCode - 1) >> 1] ?? [undefined, true];
  return when(name, isWanted === (conditionCode % 2 === 1));
}

/** What an instruction puts into its first operand, and into the flags. */
interface Outcome {
  readonly result?: Value;
  readonly flags?: (registers: Registers) => number | undefined;
}

function outcomeOf(name: string, operand: (index: number) => Value, operands: number, bits: number): Outcome {
  // A form with three operands leaves the first out of the computation.
  const [a, b] = [operand(operands === 3 ? 1 : 0), operand(operands === 3 ? 2 : 1)];
  const count = mapped(b, (y) => y & (bits === 64 ? 63n : 31n));
  const tested = (result: Value): Outcome => ({ result, flags: (now) => compare(result(now), 0n, bits) });
  const subtracting = (y: Value): Outcome => ({
    result: combined(a, y, (p, q) => p - q),
    flags: (now) => compare(a(now), y(now), bits),
  });
  const rotated = (left: Value): Value => combined(a, left, (x, y) => (x << y) | (x >> (BigInt(bits) - y)));
  const outcomes: Record<string, (() => Outcome) | undefined> = {
    Mov: () => ({ result: b }),
    Movzx: () => ({ result: b }),
    // The carry of an addition is the opposite of this one, and compiled loops do not branch on it.
    Add: () => subtracting(mapped(b, (y) => -y)),
    Inc: () => subtracting(constant(-1n)),
    Dec: () => subtracting(constant(1n)),
    Sub: () => subtracting(b),
    Cmp: () => ({ flags: subtracting(b).flags }),
    And: () => tested(combined(a, b, (x, y) => x & y)),
    Test: () => ({ flags: tested(combined(a, b, (x, y) => x & y)).flags }),
    Or: () => tested(combined(a, b, (x, y) => x | y)),
    Xor: () => tested(combined(a, b, (x, y) => x ^ y)),
    Neg: () => ({ result: mapped(a, (x) => -x) }),
    Not: () => ({ result: mapped(a, (x) => ~x) }),
    Imul: () => (operands > 1 ? { result: combined(a, b, (x, y) => x * y) } : {}),
    Shl: () => ({ result: combined(a, count, (x, y) => x << y) }),
    Shr: () => ({ result: combined(a, count, (x, y) => x >> y) }),
    Sar: () => ({ result: combined(signed(a, bits), count, (x, y) => x >> y) }),
    Rol: () => (bits >= 32 ? { result: rotated(count) } : {}),
    Ror: () => (bits >= 32 ? { result: rotated(mapped(count, (y) => BigInt(bits) - y)) } : {}),
  };
  return outcomes[name.replace(/^(Shl|Shr|Sar|Ror)x$/, '$1')]?.() ?? {};
}

/** mul and div, with which programs fit a random number to an array's length. Gives rax and rdx. */
function wideOutcomeOf(name: string, by: Value, bits: number): [Value, Value] | undefined {
  const [low, high] = [RAX, RDX].map((place) => truncated((now) => now.get(place), bits)) as [Value, Value];
  const product = (a: Value, b: Value): [Value, Value] => [
    combined(a, b, (x, y) => x * y),
    combined(a, b, (x, y) => (x * y) >> BigInt(bits)),
  ];
  const quotient = (a: Value, b: Value): [Value, Value] => [
    combined(a, b, (x, y) => (y === 0n ? undefined : x / y)),
    combined(a, b, (x, y) => (y === 0n ? undefined : x % y)),
  ];
  const wide = combined(high, low, (x, y) => (x << BigInt(bits)) | y);
  if (name === 'Mul') return product(low, by);
  if (name === 'Imul') return product(signed(low, bits), signed(by, bits));
  if (name === 'Div') return quotient(wide, by);
  return name === 'Idiv' ? quotient(signed(wide, 2 * bits), signed(by, bits)) : undefined;
}

export function x86(iced: typeof Iced): InstructionSet {
  const { Decoder, FlowControl, MemorySizeExt, Mnemonic, OpAccess, OpKind, Register, RegisterExt } = iced;
  const factory = new iced.InstructionInfoFactory();
  const bitsOf = (register: Iced.Register): number => 8 * RegisterExt.size(register);
  const placeOf = (register: Iced.Register): number | undefined =>
    RegisterExt.isGPR(register) ? PLACES[RegisterExt.fullRegister(register) - Register.RAX] : undefined;

  const vectorOf = (register: Iced.Register): number | undefined =>
    RegisterExt.isVectorRegister(register) ? RegisterExt.number(register) : undefined;

  function valueOf(register: Iced.Register): Value {
    const [place, bits] = [placeOf(register), bitsOf(register)];
    if (place === undefined || (register >= Register.AH && register <= Register.BH)) return unknown;
    const whole: Value = (now) => now.get(place);
    return bits === 64 ? whole : truncated(whole, bits);
  }

  /** Decoded as if at address 0, so that the result holds wherever the code is mapped. A vector of indices is left out. */
  function effectiveAddress({
    memoryBase,
    memoryIndex,
    memoryIndexScale,
    memoryDisplacement,
  }: Iced.Instruction): Value {
    let address = constant(memoryDisplacement);
    if (memoryBase === Register.RIP) return plus(address, ({ position }) => BigInt(position));
    if (memoryBase !== Register.None)
      address = memoryDisplacement === 0n ? valueOf(memoryBase) : plus(address, valueOf(memoryBase));
    const scale = BigInt(memoryIndexScale);
    return memoryIndex === Register.None || vectorOf(memoryIndex) !== undefined
      ? address
      : plus(
          address,
          mapped(valueOf(memoryIndex), (x) => x * scale),
        );
  }

  function dataAddress(decoded: Iced.Instruction, name: string): Value | undefined {
    const kinds = Array.from({ length: decoded.opCount }, (_, index) => decoded.opKind(index));
    if (kinds.includes(OpKind.MemorySegRSI)) return valueOf(Register.RSI);
    if (kinds.includes(OpKind.MemoryESRDI)) return valueOf(Register.RDI);
    if (!kinds.includes(OpKind.Memory) || decoded.isVsib || /^(Lea|Nop|Reservednop|Prefetch)/.test(name))
      return undefined;
    const { memoryBase, memoryIndex, segmentPrefix } = decoded;
    const isVariable =
      memoryIndex === Register.None && [Register.RSP, Register.RIP, Register.None].includes(memoryBase);
    return isVariable || [Register.FS, Register.GS].includes(segmentPrefix)
      ? undefined
      : effectiveAddress(decoded);
  }

  function gatherOf(decoded: Iced.Instruction): Gather | undefined {
    if (!decoded.isVsib) return undefined;
    const base =
      decoded.memoryBase === Register.None && decoded.memoryDisplacement === 0n
        ? undefined
        : effectiveAddress(decoded);
    return { base, index: vectorOf(decoded.memoryIndex)!, scale: decoded.memoryIndexScale };
  }

  /** For an instruction whose result is a vector: where that has come from. */
  function vectorEffectOf(decoded: Iced.Instruction, name: string): Instruction['run'] {
    const kinds = Array.from({ length: decoded.opCount }, (_, index) => decoded.opKind(index));
    const [target, ...others] = kinds.map((kind, index) =>
      kind === OpKind.Register ? vectorOf(decoded.opRegister(index)) : undefined,
    );
    if (target === undefined) return undefined;
    const sources = decoded.isVsib ? [] : others.filter((vector) => vector !== undefined);
    // Arithmetic with an operand in memory may have its indices in either.
    const address =
      kinds.includes(OpKind.Memory) && /^V?(Mov|Pmov|Lddqu|Padd|Psub|Pmull|Psll)/i.test(name)
        ? dataAddress(decoded, name)
        : undefined;
    return (now) => (address ? now.loadVector(target, address(now)) : now.deriveVector(target, sources));
  }

  function writtenBy(decoded: Iced.Instruction): number {
    const info = factory.info(decoded);
    let written = 0;
    for (const used of info.usedRegisters() as Iced.UsedRegister[]) {
      const place = placeOf(used.register);
      if (place !== undefined && used.access >= OpAccess.Write && used.access <= OpAccess.ReadCondWrite)
        written |= 1 << place;
      used.free();
    }
    info.free();
    return written;
  }

  function effectOf(decoded: Iced.Instruction, name: string, written: number): Instruction['run'] {
    const [changesFlags, { opCount }] = [decoded.rflagsModified !== 0, decoded];
    const registerIn = (index: number): Iced.Register =>
      index < opCount && decoded.opKind(index) === OpKind.Register
        ? decoded.opRegister(index)
        : Register.None;
    const isImmediate = (index: number): boolean =>
      index < opCount &&
      decoded.opKind(index) >= OpKind.Immediate8 &&
      decoded.opKind(index) <= OpKind.Immediate32to64;
    const bytesIn = (index: number): number =>
      index < opCount && decoded.opKind(index) === OpKind.Memory ? MemorySizeExt.size(decoded.memorySize) : 0;
    const isReadable = (index: number): boolean =>
      [1, 2, 4, 8].includes(bytesIn(index)) && ![Register.FS, Register.GS].includes(decoded.segmentPrefix);
    const operand = (index: number): Value => {
      if (isImmediate(index)) return constant(decoded.immediate(index));
      return isReadable(index)
        ? loaded(effectiveAddress(decoded), bytesIn(index))
        : valueOf(registerIn(index));
    };
    const [place, bits] = [placeOf(registerIn(0)), bitsOf(registerIn(0))];

    let outcome: Outcome = {};
    const writes: [place: number, value: Value][] = [];
    const rax = (size: number): Value => signed((now) => now.get(RAX), size);
    if (name === 'Cdqe') writes.push([RAX, rax(32)]);
    else if (name === 'Cqo') writes.push([RDX, mapped(rax(64), (x) => x >> 63n)]);
    else if (name === 'Cdq')
      writes.push([
        RDX,
        truncated(
          mapped(rax(32), (x) => x >> 31n),
          32,
        ),
      ]);
    else if (place === undefined)
      outcome = name === 'Cmp' && isReadable(0) ? outcomeOf(name, operand, opCount, 8 * bytesIn(0)) : {};
    else if (name === 'Lea') outcome = { result: effectiveAddress(decoded) };
    else if (name.startsWith('Movsx'))
      outcome = { result: signed(operand(1), 8 * bytesIn(1) || bitsOf(registerIn(1))) };
    else if (name.startsWith('Cmov'))
      outcome = { result: chosen(conditionOf(decoded), operand(1), operand(0)) };
    else if (name === 'Xor' && registerIn(0) === registerIn(1)) outcome = { result: constant(0n) };
    else {
      outcome = outcomeOf(name, operand, opCount, bits);
      const wide = opCount === 1 && bits >= 32 ? wideOutcomeOf(name, operand(0), bits) : undefined;
      if (wide) writes.push([RAX, truncated(wide[0], bits)], [RDX, truncated(wide[1], bits)]);
    }
    // A narrower write keeps the rest of the register, and is left unknown.
    if (outcome.result && bits >= 32) writes.push([place!, truncated(outcome.result, bits)]);

    const [[first, second], { flags }, onVectors] = [writes, outcome, vectorEffectOf(decoded, name)];
    return (now) => {
      onVectors?.(now);
      const firstValue = first?.[1](now);
      const secondValue = second?.[1](now);
      if (changesFlags) now.flags = flags?.(now);
      now.known &= ~written;
      if (first) now.set(first[0], firstValue);
      if (second) now.set(second[0], secondValue);
    };
  }

  function translate(decoded: Iced.Instruction): Instruction | undefined {
    if (decoded.isInvalid) return undefined;
    const [{ length, flowControl }, name] = [decoded, Mnemonic[decoded.mnemonic]];
    const [address, writes] = [dataAddress(decoded, name), writtenBy(decoded)];
    if (flowControl === FlowControl.Next)
      return { length, address, gather: gatherOf(decoded), writes, run: effectOf(decoded, name, writes) };
    const isTaken =
      flowControl === FlowControl.UnconditionalBranch
        ? always
        : decoded.isJccShortOrNear && conditionOf(decoded);
    if (!isTaken) return { length, leaves: true };
    return { length, jump: { distance: Number(BigInt.asIntN(64, decoded.nearBranchTarget)), isTaken } };
  }

  const decoded = new iced.Instruction();
  function withDecoder<T>(code: Uint8Array, use: (decoder: Iced.Decoder) => T): T {
    const decoder = new Decoder(64, code, 0);
    try {
      return use(decoder);
    } finally {
      decoder.free();
    }
  }

  const lengthAtEnd = (code: Uint8Array): number | undefined =>
    withDecoder(code, (decoder) => {
      while (decoder.canDecode) decoder.decodeOut(decoded);
      return decoded.isInvalid ? undefined : decoded.length;
    });

  return {
    sampleMask: 0xff03ffn,
    sampledRegisters: 18,
    stackPointer: RSP,
    instructionPointer: RIP,
    start(now): void {
      const flags = Number(now.values[RFLAGS]! & 0xfffn);
      now.position = Number(now.values[RIP]);
      now.flags =
        (flags & 0x80 ? FLAGS.negative : 0) |
        (flags & 0x40 ? FLAGS.zero : 0) |
        (flags & 0x1 ? 0 : FLAGS.carry) |
        (flags & 0x800 ? FLAGS.overflow : 0);
    },
    decode: (code) =>
      withDecoder(code, (decoder) => {
        decoder.decodeOut(decoded);
        return translate(decoded);
      }),
    lastLength(code): number | undefined {
      const lengths = RUN_UP_BYTES.flatMap((bytes) => lengthAtEnd(code.subarray(-bytes)) ?? []);
      return lengths.length > 1 && lengths.every((length) => length === lengths[0]) ? lengths[0] : undefined;
    },
  };
}
