import fc from 'fast-check';
import { expect, test } from 'vitest';
import { sum } from '../../../src/util/collections.js';
import { STRATEGIES, type Access } from '../../../src/core/memory/strategies.js';

/** In units of one page, with K = 4. */
function pages(strategy: keyof typeof STRATEGIES, address: number, earlier: number[] = []) {
  const draws = [0.1, 0.9, 0.5];
  const access = {
    address,
    earlier,
    mapping: { start: 100, end: 200 },
    windowBytes: 4,
    unitBytes: 1,
    random: () => draws.shift()!,
  };
  return STRATEGIES[strategy](access).flatMap(({ start, end }) =>
    Array.from({ length: end - start }, (_, index) => start + index),
  );
}

test('forward takes the page and those after it', () =>
  expect(pages('forward', 150)).toEqual([150, 151, 152, 153]));
test('forward-backward takes half on each side', () =>
  expect(pages('forward-backward', 150)).toEqual([148, 149, 150, 151]));
test('random takes the page and others from its mapping', () =>
  expect(pages('random', 120)).toEqual([120, 110, 190, 150]));
test('resident takes everything', () => expect(pages('resident', 120)).toHaveLength(100));

test.each([
  ['a stride', [130, 140], [150, 160, 170, 180]],
  ['a stride downwards', [160, 155], [150, 145, 140, 135]],
  ['a stream', [120, 147], [150, 151, 152, 153]],
  ['a stream downwards', [190, 153], [147, 148, 149, 150]],
  ['no pattern', [190, 110], [148, 149, 150, 151]],
  ['no history', [], [148, 149, 150, 151]],
])('pattern follows %s', (_, earlier, expected) => expect(pages('pattern', 150, earlier)).toEqual(expected));

test('every window holds the address, stays in the mapping, and is at most K pages or one huge page', () => {
  const PAGE = 4096;
  const anyAccess = fc
    .record({
      first: fc.nat(5000),
      length: fc.integer({ min: 1, max: 20000 }),
      k: fc.integer({ min: 1, max: 2000 }),
      unitBytes: fc.constantFrom(PAGE, 512 * PAGE),
      at: fc.array(fc.double({ min: 0, max: 0.999, noNaN: true }), { minLength: 4, maxLength: 4 }),
    })
    .map(({ first, length, k, unitBytes, at }): Access => {
      const [address, ...earlier] = at.map((share) => Math.floor((first + share * length) * PAGE));
      let draws = 0;
      return {
        address: address!,
        earlier,
        mapping: { start: first * PAGE, end: (first + length) * PAGE },
        windowBytes: k * PAGE,
        unitBytes,
        random: () => (draws++ * 0.618) % 1,
      };
    });
  fc.assert(
    fc.property(
      anyAccess,
      fc.constantFrom('forward', 'forward-backward', 'random', 'pattern' as const),
      (access, name) => {
        const ranges = STRATEGIES[name as 'pattern'](access);
        expect(ranges.some(({ start, end }) => start <= access.address && access.address < end)).toBe(true);
        expect(
          ranges.every(
            ({ start, end }) =>
              start >= access.mapping.start && end <= access.mapping.end && start % PAGE === 0,
          ),
        ).toBe(true);
        expect(sum(ranges, ({ start, end }) => end - start)).toBeLessThanOrEqual(
          Math.max(access.windowBytes, access.unitBytes),
        );
      },
    ),
  );
});
