// The shared search against brute force, on machines small enough to try every placement.
import fc from 'fast-check';
import { expect, test } from 'vitest';
import { gainOf, Search, type Snapshot, type Thread } from '../../src/index.js';
import { groupBy, mean } from '../../src/util/collections.js';
import { MIB } from '../../src/util/units.js';
import { machineOf, range } from '../support/machines.js';
import { snapshotOf, threadOf } from '../support/snapshots.js';

const appetiteOf = ({ intensity }: Thread) => ({ hunger: intensity, horizonSeconds: 600 });

const anyJob = fc
  .tuple(
    fc.constantFrom([2, 2, 2], [3, 3], [4, 2], [2, 2, 2, 2]),
    fc.array(
      fc.record({
        size: fc.constantFrom(1, 1, 2),
        hunger: fc.constantFrom(0, 0.3, 0.7, 1),
        home: fc.nat(),
        isFixed: fc.constantFrom(false, false, false, true),
        mebibytes: fc.constantFrom(32, 64, 512),
      }),
      { minLength: 2, maxLength: 6 },
    ),
  )
  .map(([sizes, groups]) => {
    const machine = machineOf(sizes.map((cores) => [cores]));
    const nodes = range(sizes.length);
    const seats = machine.domains.flatMap(({ id, cpus }) => cpus.map(() => id));
    const threads = groups.flatMap(({ size, hunger, isFixed, mebibytes, ...group }, process) => {
      const [domains, home] = [seats.splice(0, size), group.home % sizes.length];
      const others = nodes.filter((node) => domains.some((domain) => domain !== node));
      return domains.map((domain, index) =>
        threadOf(10 * process + index, hunger, {
          process,
          domain,
          home,
          hotBytes: mebibytes * MIB,
          trafficByNode: { [home]: 1 },
          ...(isFixed && { fixedByNode: { [home]: 1 }, movableBytes: 0 }),
          ...(domains.length > 1 && {
            allowedDomains: [domain],
            [domains[0] === domains[1] ? 'togetherDomains' : 'gatherDomains']: others,
          }),
        }),
      );
    });
    return snapshotOf(machine, threads);
  });

/** Each group on each node, or as it is. */
function bestGain(snapshot: Snapshot) {
  const choices = [...groupBy(snapshot.threads, ({ process }) => process).values()].map((threads) =>
    [undefined, ...snapshot.domains].flatMap((to) =>
      to || new Set(threads.map(({ domain }) => domain)).size > 1
        ? [threads.map(({ id, domain }) => ({ thread: id, domain: to?.id ?? domain }))]
        : [],
    ),
  );
  const fits = (some: { domain: number }[]) =>
    snapshot.domains.every(({ id, cores }) => some.filter(({ domain }) => domain === id).length <= cores);
  const all = choices.reduce((plans, own) =>
    plans.flatMap((plan) => own.map((one) => [...plan, ...one])).filter(fits),
  );
  return Math.max(...all.map((placements) => gainOf(placements, snapshot, appetiteOf)));
}

test('it never loses, and nearly always finds the best placement', () => {
  const missed = fc.sample(anyJob, 200).map((snapshot) => {
    const gain = gainOf(new Search().plan(snapshot, appetiteOf).placements, snapshot, appetiteOf);
    expect(gain).toBeGreaterThanOrEqual(0);
    return (bestGain(snapshot) - gain) / snapshot.threads.length;
  });
  // In shares of each thread's time.
  expect(Math.min(...missed)).toBeGreaterThan(-1e-6);
  expect(mean(missed)).toBeLessThan(0.005);
  expect(missed.filter((share) => share > 0.01).length).toBeLessThanOrEqual(missed.length / 20);
});

test('a job that stays as it is gets a search ever more seldom, and a change gets one at once', () => {
  const threads = range(4).map((id) => threadOf(id, id % 2, { domain: id >> 1, placed: true }));
  const [search, snapshot] = [new Search(), snapshotOf(machineOf([[2], [2]]), threads)];
  const plans = range(100).map((seconds) => search.plan({ ...snapshot, seconds }, appetiteOf));
  expect(new Set(plans).size).toBe(14);
  const packed = threads.map((thread) => ({ ...thread, intensity: Number(thread.id < 2) }));
  const { placements } = search.plan({ ...snapshot, threads: packed, seconds: 100 }, appetiteOf);
  expect(placements.filter(({ reason }) => reason)).toHaveLength(2);
});
