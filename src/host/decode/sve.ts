// Arm's scalable vectors. An offset in vectors is too small to matter, and is left out. So is a step by a vector's length.
import { forgetting, shiftedLeft, type Body, type Word } from './arm64-word.js';
import { plus } from './instruction.js';

type Pattern = readonly [mask: number, value: number];

/** Those that set a general register: to a count of elements, to one element, and to the vector's length. */
const SET_REGISTER: Pattern[] = [
  [0xff30fc00, 0x0420e000],
  [0xff3fc200, 0x25208000],
  [0xff2ee000, 0x0520a000],
  [0xfffff800, 0x04bf5000],
];
/** `incd` and its kin, with and without saturation, and `incp`. */
const STEP_REGISTER: Pattern[] = [
  [0xff30f800, 0x0430e000],
  [0xff20f000, 0x0420f000],
  [0xff38f800, 0x25288800],
];
const ADD_VECTOR_LENGTHS: Pattern = [0xffa0f800, 0x04205000];
const PREFETCHES: Pattern[] = [
  [0xffc08000, 0x85c00000],
  [0xbfa08000, 0x84200000],
  [0xbe60e000, 0x8400e000],
  [0xfe60e000, 0x8400c000],
  [0xffe08000, 0xc4608000],
];
/** `ldr` and `str` of a whole register, and `ld1r`. */
const AT_BASE: Pattern[] = [
  [0x9fc0a000, 0x85800000],
  [0xfe408000, 0x84408000],
];

const isAny = (word: Word, patterns: readonly Pattern[]): boolean =>
  patterns.some((pattern) => word.matches(...pattern));

function computing(word: Word): Body {
  const [target, first, second] = [0, 5, 16].map((low) => word.field(low, 5)) as [number, number, number];
  if (isAny(word, SET_REGISTER)) return { run: forgetting([target]) };
  if (isAny(word, STEP_REGISTER)) return {};
  if (word.matches(...ADD_VECTOR_LENGTHS))
    return { run: (now) => now.set(target, target === 31 ? undefined : now.get(second)) };
  // These set predicates and flags, or change a vector by a constant.
  if (word.matches(0xfe000000, 0x24000000)) return { run: forgetting([], true) };
  // Floating-point arithmetic gives no index.
  const sources = word.field(29, 2) === 3 ? [] : [first, second, target];
  return { run: (now) => now.deriveVector(target, sources) };
}

function accessing(word: Word): Body {
  const [group, form, size] = [word.field(29, 2), word.field(13, 3), word.field(23, 2)];
  const [isStore, target, base] = [group === 3, word.field(0, 5), word.registerOrStack(5, 64)];
  const at = (address: NonNullable<Body['address']>): Body => ({
    address,
    run: isStore ? undefined : (now) => now.loadVector(target, address(now)),
  });
  if (isAny(word, PREFETCHES) && (group === 0 || group === 2)) return {};
  if (isAny(word, AT_BASE) && (group === 0 || isStore)) return at(base);
  if (group === 1 || (isStore && [2, 3, 7].includes(form))) {
    if (![0, 2, 3, 6].includes(form)) return at(base);
    // A load that extends the sign has its size inverted.
    const isInverted = !isStore && (form === 2 || form === 3) && size > word.field(21, 2);
    return at(plus(base, shiftedLeft(word.register(16, 64), isInverted ? 3 - size : size)));
  }
  const hasVectorOfAddresses = isStore
    ? form === 1 || (form === 5 && word.field(22, 1) === 1)
    : form >= 4 && !word.field(22, 1);
  return {
    gather: hasVectorOfAddresses
      ? { index: word.field(5, 5), scale: 1 }
      : { base, index: word.field(16, 5), scale: word.field(21, 1) ? 1 << size : 1 },
    run: isStore ? undefined : (now) => now.loadVector(target, undefined),
  };
}

export const scalableVector = (word: Word): Body => (word.field(31, 1) ? accessing(word) : computing(word));
