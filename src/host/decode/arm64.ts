// arm64, whose instructions are one word each, in a few fixed encodings. The groups are those of Arm's manual.
import { forgetting, maskOf, shiftedLeft, Word, type Body } from './arm64-word.js';
import {
  always,
  chosen,
  combined,
  compare,
  CONDITION_NAMES,
  constant,
  loaded as loadedFrom,
  mapped,
  plus,
  signed,
  truncated,
  unknown,
  when,
  type Condition,
  type Instruction,
  type InstructionSet,
  type Registers,
  type Value,
} from './instruction.js';
import { scalableVector } from './sve.js';

const [STACK_POINTER, PC] = [31, 32];

const number = (value: number): Value => constant(BigInt(value));
const rotatedRight = (x: bigint, by: number, width: number): bigint =>
  BigInt.asUintN(width, (x >> BigInt(by)) | (x << BigInt(width - by)));
const conditionOf = (code: number): Condition =>
  code >= 14 ? always : when(CONDITION_NAMES[code >> 1], code % 2 === 0);

/** A write to register 31 is dropped or goes to the stack pointer, which is of no use for data either way. */
function assigning(word: Word, value: Value, flags?: (now: Registers) => number | undefined): Body {
  const [place, result] = [word.field(0, 5), truncated(value, word.width)];
  return {
    run(now): void {
      const computed = result(now);
      if (flags) now.flags = flags(now);
      now.set(place, place === 31 ? undefined : computed);
    },
  };
}

function addOrSubtract(word: Word, a: Value, b: Value): Body {
  const subtracted = word.field(30, 1) ? b : mapped(b, (y) => -y);
  const flags = (now: Registers): number | undefined => compare(a(now), subtracted(now), word.width);
  return assigning(
    word,
    combined(a, subtracted, (x, y) => x - y),
    word.field(29, 1) ? flags : undefined,
  );
}

function logical(word: Word, b: Value): Body {
  const kind = word.field(29, 2);
  const result = combined(word.register(5), b, (x, y) => (kind === 1 ? x | y : kind === 2 ? x ^ y : x & y));
  return assigning(word, result, kind === 3 ? (now) => compare(result(now), 0n, word.width) : undefined);
}

/** A run of ones, rotated, and repeated to fill the register. */
function bitmask(word: Word): Value {
  const size = 2 ** (31 - Math.clz32((word.field(22, 1) << 6) | (~word.field(10, 6) & 63)));
  if (size < 2) return unknown;
  const element = rotatedRight((2n << BigInt(word.field(10, 6) % size)) - 1n, word.field(16, 6) % size, size);
  return constant((element * (2n ** 64n - 1n)) / (2n ** BigInt(size) - 1n));
}

function bitfield(word: Word): Value {
  const [from, to, kind] = [word.field(16, 6), word.field(10, 6), word.field(29, 2)];
  if (kind === 1) return unknown;
  const low = (kind === 0 ? signed : truncated)(word.register(5), to + 1);
  return to >= from ? mapped(low, (x) => x >> BigInt(from)) : shiftedLeft(low, word.width - from);
}

function wideMove(word: Word): Value {
  const [kind, shift] = [word.field(29, 2), BigInt(16 * word.field(21, 2))];
  const part = BigInt(word.field(5, 16)) << shift;
  return kind === 3
    ? mapped(word.register(0), (x) => (x & ~(0xffffn << shift)) | part)
    : constant(kind === 0 ? ~part : part);
}

function withImmediate(word: Word): Body {
  const group = word.field(23, 3);
  if (group < 2) {
    const [offset, unit] = [4 * word.signedField(5, 19) + word.field(29, 2), word.field(31, 1) ? 4096 : 1];
    const place = word.field(0, 5);
    return { run: (now) => now.set(place, BigInt((Math.floor(now.position / unit) + offset) * unit)) };
  }
  if (group === 2)
    return addOrSubtract(
      word,
      word.registerOrStack(5),
      number(word.field(10, 12) << (12 * word.field(22, 1))),
    );
  if (group === 4) return logical(word, bitmask(word));
  return assigning(word, group === 5 ? wideMove(word) : group === 6 ? bitfield(word) : unknown);
}

function shifted(word: Word): Value {
  const [kind, by, value] = [word.field(22, 2), word.field(10, 6), word.register(16)];
  if (kind === 3) return mapped(value, (x) => rotatedRight(x, by % word.width, word.width));
  return kind === 0
    ? shiftedLeft(value, by)
    : mapped(kind === 1 ? value : signed(value, word.width), (x) => x >> BigInt(by));
}

const extended = (word: Word): Value =>
  (word.field(15, 1) ? signed : truncated)(word.register(16, 64), 8 << word.field(13, 2));

function multiplied(word: Word): Value {
  const kind = word.field(21, 3);
  const factor = (low: number): Value =>
    (kind & 4 ? truncated : signed)(word.register(low), kind & 1 ? 32 : 64);
  const product = combined(factor(5), factor(16), (x, y) => x * y);
  if (kind & 2) return mapped(product, (x) => x >> 64n);
  return combined(word.register(10), product, (x, y) => (word.field(15, 1) ? x - y : x + y));
}

function withRegisters(word: Word): Body {
  if (word.matches(0x1f000000, 0x0a000000))
    return logical(word, word.field(21, 1) ? mapped(shifted(word), (x) => ~x) : shifted(word));
  if (word.matches(0x1f200000, 0x0b000000)) return addOrSubtract(word, word.register(5), shifted(word));
  if (word.matches(0x1f200000, 0x0b200000))
    return addOrSubtract(word, word.registerOrStack(5), shiftedLeft(extended(word), word.field(10, 3)));
  if (word.matches(0x7f000000, 0x1b000000)) return assigning(word, multiplied(word));
  if (word.matches(0x7fe00c00, 0x1a800000))
    return assigning(word, chosen(conditionOf(word.field(12, 4)), word.register(5), word.register(16)));
  if (word.matches(0x7fe0fc00, 0x1ac00800))
    return assigning(
      word,
      combined(word.register(5), word.register(16), (x, y) => (y === 0n ? 0n : x / y)),
    );
  return { run: forgetting([word.field(0, 5)], word.field(29, 1) === 1) };
}

function branch(word: Word): Body {
  const jump = (low: number, width: number, isTaken: Condition): Body => ({
    jump: { distance: 4 * word.signedField(low, width), isTaken },
  });
  const testing =
    (value: Value): Condition =>
    (now) => {
      const x = value(now);
      return x === undefined ? undefined : (x !== 0n) === (word.field(24, 1) === 1);
    };
  if (word.matches(0xfc000000, 0x14000000)) return jump(0, 26, always);
  if (word.matches(0xff000000, 0x54000000)) return jump(5, 19, conditionOf(word.field(0, 4)));
  if (word.matches(0x7e000000, 0x34000000)) return jump(5, 19, testing(word.register(0)));
  const bit = 1n << BigInt(32 * word.field(31, 1) + word.field(19, 5));
  if (word.matches(0x7e000000, 0x36000000))
    return jump(5, 14, testing(mapped(word.register(0, 64), (x) => x & bit)));
  // Hints and barriers.
  return word.matches(0xffffe01f, 0xd503201f) ? {} : { leaves: true };
}

function loadOrStore(word: Word): Body {
  const [target, baseRegister, isVector] = [word.field(0, 5), word.field(5, 5), word.field(26, 1) === 1];
  const base = word.registerOrStack(5, 64);
  const access = (
    offset: Value,
    loaded: readonly number[],
    writeBack?: Value,
    result?: (address: Value) => Value,
  ): Body => {
    const value = result?.(plus(base, offset));
    const [forget, nextBase] = [forgetting(isVector ? [] : loaded)!, writeBack && plus(base, writeBack)];
    const isLocal = baseRegister === STACK_POINTER && !word.matches(0x3b200c00, 0x38200800);
    return {
      address: isLocal ? undefined : plus(base, offset),
      writes: maskOf([...(isVector ? [] : loaded), ...(writeBack ? [baseRegister] : [])]),
      run(now): void {
        const got = value?.(now);
        if (nextBase) now.set(baseRegister, nextBase(now));
        forget(now);
        if (value && target !== 31) now.set(target, got);
      },
    };
  };
  if (word.matches(0x3a000000, 0x28000000)) {
    const size = isVector ? 4 << word.field(30, 2) : 4 << word.field(31, 1);
    const [offset, mode] = [number(size * word.signedField(15, 7)), word.field(23, 2)];
    const loaded = word.field(22, 1) ? [target, word.field(10, 5)] : [];
    return access(mode === 1 ? number(0) : offset, loaded, mode & 1 ? offset : undefined);
  }
  if (word.matches(0xbe000000, 0x0c000000))
    return access(number(0), [], word.field(23, 1) ? unknown : undefined);
  // Exclusive and ordered accesses, and compare-and-swap.
  if (word.matches(0x3f000000, 0x08000000))
    return access(
      number(0),
      [target, word.field(10, 5), word.field(16, 5), (word.field(16, 5) + 1) % 32].filter(
        (place) => place !== 31,
      ),
    );
  if (word.matches(0x3b000000, 0x18000000)) return { run: forgetting(isVector ? [] : [target]) };
  if (!word.matches(0x3a000000, 0x38000000)) return { leaves: true };

  const scale = isVector && word.field(23, 1) ? 4 : word.field(30, 2);
  const loaded = word.field(22, 2) === 0 ? [] : [target];
  const [bytes, opcode] = [1 << scale, word.field(22, 2)];
  const result =
    isVector || opcode === 0
      ? undefined
      : (address: Value): Value =>
          opcode === 1
            ? loadedFrom(address, bytes)
            : truncated(signed(loadedFrom(address, bytes), 8 * bytes), opcode === 2 ? 64 : 32);
  const [mode, hasRegister] = [word.field(10, 2), word.field(21, 1) === 1];
  const isAtomic = !word.field(24, 1) && hasRegister && mode === 0;
  if (!isVector && !isAtomic && scale === 3 && word.field(22, 2) === 2) return {};
  if (word.field(24, 1)) return access(number(word.field(10, 12) << scale), loaded, undefined, result);
  if (isAtomic) return access(number(0), [target]);
  if (hasRegister)
    return mode === 2
      ? access(shiftedLeft(extended(word), word.field(12, 1) * scale), loaded, undefined, result)
      : { leaves: true };
  const offset = number(word.signedField(12, 9));
  return access(mode === 1 ? number(0) : offset, loaded, mode & 1 ? offset : undefined, result);
}

/** Only conversions, moves and comparisons reach the general registers or the flags. */
function floatingPoint(word: Word): Body {
  const writes =
    word.matches(0x5f20fc00, 0x1e200000) ||
    word.matches(0x5f200000, 0x1e000000) ||
    word.matches(0xbfe0ec00, 0x0e002c00);
  const compares =
    word.matches(0xff203c00, 0x1e202000) ||
    word.matches(0xff200c00, 0x1e200400) ||
    word.matches(0xfffffc00, 0x1e7e0000);
  return { run: forgetting(writes ? [word.field(0, 5)] : [], compares) };
}

function bodyOf(word: Word): Body | undefined {
  const group = word.field(25, 4);
  if (group === 2) return scalableVector(word);
  if (group < 4) return undefined;
  if ((group & 5) === 4) return loadOrStore(word);
  if ((group & 7) === 5) return withRegisters(word);
  if ((group & 7) === 7) return floatingPoint(word);
  return group < 10 ? withImmediate(word) : branch(word);
}

export const arm64: InstructionSet = {
  sampleMask: 2n ** 33n - 1n,
  sampledRegisters: 33,
  stackPointer: STACK_POINTER,
  instructionPointer: PC,
  start(now): void {
    now.position = Number(now.values[PC]);
    now.flags = undefined;
  },
  decode(code): Instruction | undefined {
    if (code.length < 4) return undefined;
    const body = bodyOf(new Word(new DataView(code.buffer, code.byteOffset).getUint32(0, true)));
    return body && { length: 4, ...body };
  },
  lastLength: () => 4,
};
