// The model's fit: to section 2 of the paper for its machine, and to public measurements for current servers.
import fc from 'fast-check';
import { expect, test } from 'vitest';
import { factorShares } from '../../../src/tools/experiments/placements.js';
import { MACHINES } from '../../../src/tools/simulator/machines.js';
import { ContentionModel, missesAt } from '../../../src/tools/simulator/model.js';
import { REFERENCE, runnerOf, timesInPlacements } from '../../support/section-two.js';
import { CHECKED, FITTED } from '../../support/real-servers.js';

test.each(FITTED)('%s is within 5%% of %s', (_, __, measured, modelled) =>
  expect(Math.abs(modelled() / measured - 1)).toBeLessThan(0.05),
);

test.each(CHECKED)('%s is within 20%% of %s, which fitted nothing', (_, __, measured, modelled) =>
  expect(Math.abs(modelled() / measured - 1)).toBeLessThan(0.2),
);

test("a devil whose memory is remote and shares a controller with three others' is 110% slower", () => {
  expect(timesInPlacements(REFERENCE.devil)[3]).toBeCloseTo(2.1, 2);
});

test.each(['devil', 'soft devil'] as const)(
  'for a %s the last placement is worst, and the factors rank as in the paper',
  (kind) => {
    const times = timesInPlacements(REFERENCE[kind]);
    const { cache, controller, interconnect, latency } = factorShares(times);
    expect(Math.max(...times)).toBe(times[7]);
    expect(cache).toBeLessThanOrEqual(0.2);
    expect([controller > interconnect, interconnect > latency]).toEqual([true, true]);
  },
);

test('a turtle hardly suffers', () =>
  expect(Math.max(...timesInPlacements(REFERENCE.turtle))).toBeLessThan(1.06));

test.each([
  [0.1, 8],
  [0.5, 8],
  [1, 6],
  [2, 4],
  [16, 1.5],
  [999, 1],
])('with %d MiB of cache it misses %d times', (mebibytes, misses) => {
  expect(missesAt([8, 4, 2, 1], mebibytes * 2 ** 20)).toBeCloseTo(misses);
});

test('it settles for any threads, and none is quicker than when alone', () => {
  const { machine, hardware } = MACHINES.opteron();
  const curve = fc
    .array(fc.double({ min: 0, max: 150, noNaN: true }), { minLength: 4, maxLength: 4 })
    .map((values) => values.sort((a, b) => b - a));
  fc.assert(
    fc.property(
      fc.array(fc.tuple(curve, fc.nat(3), fc.nat(3)), { minLength: 1, maxLength: 16 }),
      (threads) => {
        const model = new ContentionModel(machine, hardware);
        const [all, alone] = [threads.map((thread) => runnerOf(...thread)), runnerOf(...threads[0]!)];
        model.settle(all);
        const before = all[0]!.speed;
        model.settle(all);
        model.settle([alone]);
        expect(all[0]!.speed / before).toBeCloseTo(1, 2);
        expect(all[0]!.speed).toBeLessThanOrEqual(alone.speed * 1.001);
      },
    ),
  );
});

test.each([6, 16, 64])('%d streams on one controller get no more than its ceiling', (threads) => {
  const { machine, hardware } = MACHINES.opteron();
  const flat = { ...hardware.controller, slope: 0 };
  const runners = Array.from({ length: threads }, (_, id) => runnerOf([150, 150, 150, 150], id % 4, 0));
  new ContentionModel(machine, { ...hardware, controller: flat, socketLink: flat }).settle(runners, 60);
  const traffic = runners.reduce((total, { misses, speed }) => total + (misses / 1000) * speed, 0);
  expect(traffic / flat.ceiling).toBeCloseTo(1, 2);
});

test('memory two steps round the ring costs twice as much more as memory one step away', () => {
  const { machine, hardware } = MACHINES.opteron();
  const [local, next, opposite, previous] = [0, 1, 2, 3].map((node) => {
    const runner = runnerOf(REFERENCE.devil, 0, node);
    new ContentionModel(machine, hardware).settle([runner]);
    return 1e9 / runner.speed;
  });
  expect(previous).toBe(next);
  expect((opposite! - local!) / (next! - local!)).toBeCloseTo(2);
});
