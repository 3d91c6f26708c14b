import fc from 'fast-check';
import { expect, test } from 'vitest';
import { soleThreadOf, extentsOf, Touches } from '../../../src/output/profile/touches.js';
import { usageOf } from '../../../src/output/profile/usage.js';
import { findingsOfData } from '../../../src/output/report/findings/of-data.js';
import { seededRandom } from '../../../src/util/random.js';
import { MIB } from '../../../src/util/units.js';
import { range } from '../../support/machines.js';
import { profiledData } from '../../support/profiles.js';

/** Every 31st fault of one thread, which has had `before` faults. */
function fill(
  touches: Touches,
  from: number,
  to: number,
  pageBytes: number,
  thread: number,
  site: number,
  before = 0,
) {
  for (let address = from + (30 - before) * pageBytes; address < to; address += 31 * pageBytes)
    touches.add({ address, thread, site, caller: 0 });
}
const extents = (touches: Touches, end: number, users = 2) =>
  extentsOf({ start: 0, end }, touches.within({ start: 0, end })).map((one) => ({
    ...one,
    soleThread: soleThreadOf(one, users),
  }));

test('arrays in one mapping are told apart by the instructions that filled them', () => {
  const touches = new Touches();
  fill(touches, 0, 100 * MIB, 4096, 1, 10);
  for (const thread of [1, 2]) fill(touches, 100 * thread * MIB, 100 * (thread + 1) * MIB, 4096, thread, 20);
  expect(
    extents(touches, 300 * MIB).map(({ end, site, soleThread }) => [
      Math.round(end / MIB / 10),
      site,
      soleThread,
    ]),
  ).toEqual([
    [10, 10, 1],
    [30, 20, undefined],
  ]);
});

const PAGES = fc.constantFrom(4096, 2 * MIB);

test('a parallel first touch is never taken for a serial one, however few of its faults are sampled', () =>
  fc.assert(
    fc.property(
      fc.array(fc.nat(30), { minLength: 2, maxLength: 32 }),
      fc.integer({ min: 2, max: 200 }),
      PAGES,
      (befores, part, pageBytes) => {
        const touches = new Touches();
        befores.forEach((before, thread) =>
          fill(touches, thread * part * MIB, (thread + 1) * part * MIB, pageBytes, thread, 10, before),
        );
        expect(
          extents(touches, befores.length * part * MIB, befores.length).map(({ soleThread }) => soleThread),
        ).toEqual([undefined]);
      },
    ),
  ));

test('a serial one is found from 256 MiB in pages of any size, with a bounded number of samples', () =>
  fc.assert(
    fc.property(fc.integer({ min: 256, max: 4096 }), fc.nat(30), PAGES, (size, before, pageBytes) => {
      const touches = new Touches();
      fill(touches, 0, size * MIB, pageBytes, 7, 10, before);
      expect(extents(touches, size * MIB)).toMatchObject([{ start: 0, end: size * MIB, soleThread: 7 }]);
      expect(touches.within({ start: 0, end: Infinity }).length).toBeLessThanOrEqual(512);
    }),
    { numRuns: 30 },
  ));

test('threads that each have a part of several arrays are told from threads that share them', () =>
  fc.assert(
    fc.property(
      fc.integer({ min: 2, max: 10 }),
      fc.integer({ min: 1, max: 3 }),
      fc.boolean(),
      fc.nat(),
      (threads, arrays, isShared, seed) => {
        const random = seededRandom(seed);
        const accesses = range(100 * threads).map((index) => {
          const thread = index % threads;
          const place = isShared ? random() : (thread + random()) / threads;
          return { thread, address: Math.floor(random() * arrays) + place, node: 0, threadNode: 0 };
        });
        expect(usageOf(accesses)).toBe(isShared ? 'together' : 'parts');
      },
    ),
  ));

test.each([
  [{}, true, ['serial-init']],
  [{ usage: 'together' }, true, ['shared-data']],
  [{ threadNodes: 1 }, false, ['serial-init']],
  [{ threadNodes: 1 }, true, []],
  [{ usage: 'alone' }, true, []],
  [{ hasPolicy: true }, true, []],
  [{ share: 0.02 }, true, []],
  [{ touch: null }, true, []],
  [{ touch: { name: 'fill', source: null, soleThread: null, threads: 2 } }, true, []],
])('data with %j, on several nodes: %s, is blamed for %j', (traits, hasSeveralNodes, kinds) => {
  const profile = { samples: 1000, functions: [], data: [profiledData(traits)] };
  expect(findingsOfData(profile, hasSeveralNodes).map(({ kind }) => kind)).toEqual(kinds);
});
