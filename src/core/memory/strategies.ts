// Which pages to move along with one that a thread reached remotely (section 4.1 of the paper).
import type { Range } from '../../host/memory.js';

export interface Access {
  readonly address: number;
  /** The thread's sampled addresses before this one, oldest first. */
  readonly earlier: readonly number[];
  /** No strategy leaves the mapping of the address, except `resident`. */
  readonly mapping: Range;
  /** K, in bytes. */
  readonly windowBytes: number;
  /** The smallest piece that can move: a page, or a huge page. */
  readonly unitBytes: number;
  /** From 0 to below 1. */
  readonly random: () => number;
}

type Strategy = (access: Access) => Range[];

const unitsIn = ({ windowBytes, unitBytes }: Access): number =>
  Math.max(1, Math.floor(windowBytes / unitBytes));

/** `count` units, from `offset` units before the one that holds `address`, as far as they are in the mapping. */
function span({ mapping, unitBytes }: Access, address: number, offset = 0, count = 1): Range[] {
  const first = (Math.floor(address / unitBytes) - offset) * unitBytes;
  const range = {
    start: Math.max(first, mapping.start),
    end: Math.min(first + count * unitBytes, mapping.end),
  };
  return range.start < range.end ? [range] : [];
}

const forward: Strategy = (access) => span(access, access.address, 0, unitsIn(access));

const forwardBackward: Strategy = (access) =>
  span(access, access.address, Math.floor(unitsIn(access) / 2), unitsIn(access));

const random: Strategy = (access) => {
  const { mapping, unitBytes, address } = access;
  const units = new Set([Math.floor(address / unitBytes)]);
  for (let draw = 1; draw < unitsIn(access); draw++) {
    units.add(Math.floor((mapping.start + access.random() * (mapping.end - mapping.start)) / unitBytes));
  }
  return [...units].flatMap((unit) => span(access, unit * unitBytes));
};

/** Like a prefetcher: two equal steps make a stride, two in one direction a stream, and else there is no pattern. */
const pattern: Strategy = (access) => {
  const [first = NaN, second = NaN, third = NaN] = [...access.earlier.slice(-2), access.address].map(
    (address) => Math.floor(address / access.unitBytes),
  );
  const [before, step] = [second - first, third - second];
  if (step === before && step !== 0) {
    return Array.from({ length: unitsIn(access) }, (_, index) =>
      span(access, access.address + index * step * access.unitBytes),
    ).flat();
  }
  if (before > 0 && step > 0) return forward(access);
  if (before < 0 && step < 0) return span(access, access.address, unitsIn(access) - 1, unitsIn(access));
  return forwardBackward(access);
};

export const STRATEGIES = {
  'forward-backward': forwardBackward,
  forward,
  random,
  pattern,
  // The mover applies this one to every mapping.
  resident: ({ mapping }) => [mapping],
} satisfies Record<string, Strategy>;
