import { describe, expect, test } from 'vitest';
import { sum } from '../../../src/util/collections.js';
import type { Settings } from '../../../src/core/settings/options.js';
import { MIB } from '../../../src/util/units.js';
import { FakeHost, supervise, type FakeThread } from '../../support/fake-host.js';
import { mapping, mebibytesOn, type FakeMapping } from '../../support/fake-memory.js';
import { machineOf, range } from '../../support/machines.js';

/** One process with a thread held on each node. `uses` gives the MiB offsets that a thread is sampled at. */
function sampled(
  area: FakeMapping,
  uses: (node: number, seconds: number) => number[],
  settings: Partial<Settings> = {},
  nodes = 2,
) {
  const host = new FakeHost(machineOf(range(nodes).map(() => [2])));
  const process = { id: 1, name: 'app', program: 'app', parentId: undefined, mappings: [area] };
  const threads = host.current.domains.map(({ mask, cpus }) =>
    host.spawn({ process, mask, cpu: cpus[0], misses: 30 }),
  );
  const drains: number[] = [];
  let watched: readonly FakeThread[] = [];
  host.sampler = {
    source: 'pebs',
    isPrecise: true,
    lost: 0,
    unsampled: 0,
    watch: (some) => void (watched = some as FakeThread[]),
    drain() {
      drains.push(host.now());
      return watched.flatMap((thread) =>
        uses(threads.indexOf(thread), host.now()).map((offset) => ({
          thread,
          address: area.start + offset * MIB,
        })),
      );
    },
  };
  const run = supervise(host, { respectBindings: true, ...settings });
  return { host, drains, ...run, movedMiB: () => sum(run.of('pages'), ({ bytes }) => bytes) / MIB };
}

let seed = 1;
const somewhere = (from: number, to: number, count: number) =>
  range(count).map(() => from + ((seed = (seed * 48271) % 0x7fffffff) / 0x7fffffff) * (to - from));
const nodesAt = (area: FakeMapping, ...offsets: number[]) =>
  offsets.map((offset) => area.pages[offset * 256]);

describe.each([true, false])('with huge pages: %s', (huge) => {
  test('one remote access brings the 4096 pages round it, counted as their bytes', async () => {
    const area = mapping(100, 0, { huge });
    const { host, movedMiB } = sampled(area, (node) => (node === 1 ? [50] : []));
    await host.advance(10);
    expect([movedMiB(), mebibytesOn(area, 1), ...nodesAt(area, 41, 42, 57, 58)]).toEqual([
      16, 16, 0, 1, 1, 0,
    ]);
  });

  test('each thread gets its part of an array, and none loses a page that it uses locally', async () => {
    const area = mapping(80, 0, { huge });
    const { host, movedMiB } = sampled(area, (node) => somewhere(20 * node, 20 * node + 20, 20), {}, 4);
    await host.advance(20);
    expect(range(4).map((node) => mebibytesOn(area, node))).toEqual([20, 20, 20, 20]);
    expect(movedMiB()).toBeLessThanOrEqual(64);
  });
});

test('of hot and cold data in one mapping, the hot moves and most of the cold stays', async () => {
  const area = mapping(320, 0, { use: 0.25 });
  const { host } = sampled(area, (node) => (node === 1 ? somewhere(120, 200, 4) : []));
  await host.advance(20);
  expect(new Set(nodesAt(area, ...range(80, 120)))).toEqual(new Set([1]));
  expect(mebibytesOn(area, 1)).toBeLessThanOrEqual(80 + 16);
});

test('a table that threads on all nodes are seen to read is dealt out once, and no window pulls it back', async () => {
  const table = mapping(64, 0);
  const { host, movedMiB, of } = sampled(table, () => somewhere(0, 64, 100), {}, 4);
  await host.advance(60);
  expect([movedMiB(), ...range(4).map((node) => mebibytesOn(table, node))]).toEqual([48, 16, 16, 16, 16]);
  expect(new Set(of('pages').map(({ reason }) => reason))).toEqual(new Set(['shared data']));
});

test('a region that is pulled back and forth rests, for longer each time', async () => {
  const area = mapping(16, 0);
  // The bursts are longer than a claim lasts, so only the moves show the sharing.
  const { host, of } = sampled(area, (node, seconds) =>
    Math.floor(seconds / 12) % 2 !== node && seconds % 12 < 1.5 ? [8] : [],
  );
  const times: number[] = [];
  for (let second = 0; second < 1200; second += 6) {
    await host.advance(6);
    if (of('pages').length > times.length) times.push(second);
  }
  const gaps = times.slice(3).map((time, index) => time - times[index + 2]!);
  expect(gaps.length).toBeGreaterThanOrEqual(3);
  expect(gaps.every((gap, index) => gap >= 30 * 4 ** index)).toBe(true);
  expect(of('note')[0]!.text).toContain('share memory');
});

test.each([
  ['a mapping that another process shares', { kind: 'shared' as const, isShared: true }],
  ["a range with the user's own policy", { hasUserPolicy: true }],
])('%s is never moved', async (_, traits) => {
  const { host } = sampled(mapping(64, 0, traits), (node) => (node === 1 ? [30] : []));
  await host.advance(10);
  expect(host.memory.moveCalls).toEqual([]);
});

test('a mapping that fits in the cache stays', async () => {
  const { host } = sampled(mapping(3, 0, { huge: false }), (node) => (node === 1 ? [1] : []));
  await host.advance(10);
  expect(host.memory.moveCalls).toEqual([]);
});

test('pages that will not move are not counted, and are tried ever more rarely', async () => {
  const { host, movedMiB } = sampled(mapping(64, 0, { pinned: true }), (node) => (node === 1 ? [30] : []));
  await host.advance(100);
  // After 1, 2, 4, 8, 16 and 32 s.
  expect([movedMiB(), host.memory.moveCalls.length]).toEqual([0, 7]);
});

test('the rate of moves is capped', async () => {
  const { host, movedMiB } = sampled(mapping(400, 0), (node) => (node === 1 ? somewhere(0, 400, 10) : []), {
    migrationRate: 20,
  });
  await host.advance(10);
  expect(movedMiB()).toBeGreaterThan(100);
  expect(movedMiB()).toBeLessThanOrEqual(200);
});

test('it drains every 100 ms while pages are remote, and once an interval when none is', async () => {
  const { host, drains } = sampled(mapping(400, 0), (node) => (node === 1 ? somewhere(0, 400, 1) : []), {
    migrationRate: 100_000,
  });
  await host.advance(200);
  const gaps = drains.slice(1).map((time, index) => time - drains[index]!);
  expect(Math.min(...gaps)).toBeCloseTo(0.1, 3);
  expect(gaps.at(-1)).toBeCloseTo(1);
});

test.each([
  ['forward', 1024, 4],
  ['resident', 1, 100],
] as const)(
  'the strategy %s with K = %d moves %d MiB',
  async (migrationStrategy, migrationPages, expected) => {
    const { host, movedMiB } = sampled(mapping(100, 0), (node) => (node === 1 ? [50] : []), {
      migrationStrategy,
      migrationPages,
    });
    await host.advance(10);
    expect(movedMiB()).toBe(expected);
  },
);
