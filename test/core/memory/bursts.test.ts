// The real loop on a host that has register samples and no counters.
import { describe, expect, test } from 'vitest';
import type { Snapshot } from '../../../src/index.js';
import { farShareOf, sparseSamples } from '../../../src/core/memory/far-share.js';
import { toMask } from '../../../src/host/topology/cpu-set.js';
import { seededRandom } from '../../../src/util/random.js';
import { MIB } from '../../../src/util/units.js';
import { FakeHost, supervise, type FakeThread } from '../../support/fake-host.js';
import { mapping, mebibytesOn } from '../../support/fake-memory.js';
import { addRegisters, team, trueLocality } from '../../support/jobs.js';
import { range } from '../../support/machines.js';

const NO_COUNTERS = { counters: false };

describe('the far share, with 4 MiB of cache', () => {
  const random = seededRandom(3);
  test.each([
    ['random reads of 256 MiB', () => random() * 256 * MIB, 0.9, 1],
    ['random reads of 2 MiB', () => random() * 2 * MIB, 0, 0.1],
    ['a sweep at 10 GB a second', (step: number) => step * 1e7, 0.9, 1],
    ['a sweep at 90 MB a second', (step: number) => step * 9e4, 0, 0.05],
    [
      'a third of the time on a large array',
      (step: number) => (step % 3 ? undefined : random() * 2 ** 32),
      0.3,
      0.35,
    ],
  ])('of %s', (_, addressAt, least, most) => {
    const samples = range(100).map((step) => ({ site: 1, address: addressAt(step) }));
    expect(farShareOf(samples, sparseSamples(samples, 4 * MIB))).toSatisfy(
      (share: number) => least <= share && share <= most,
    );
  });

  test('of scattered objects that no instruction waits for', () => {
    const samples = range(100).map((site) => ({ site, address: random() * 256 * MIB }));
    expect(farShareOf(samples, sparseSamples(samples, 4 * MIB))).toBe(0);
  });
});

test('a process of any size has a class within 2 s, in a unit that a released plugin knows, and no bit is cleared', async () => {
  const host = new FakeHost();
  [30, 0.1].forEach((misses, cpu) =>
    host.spawn({ cpu, misses, mappings: [mapping(2048, 0, { huge: false })] }),
  );
  addRegisters(host);
  let seen: Snapshot | undefined;
  const decide = (snapshot: Snapshot) => ((seen = snapshot), { placements: [] });
  const { summary } = supervise(host, NO_COUNTERS, {
    apiVersion: 1,
    name: 'spy',
    create: () => ({ decide }),
  });
  await host.advance(2);
  expect(seen!.source).toBe('footprint');
  expect(
    seen!.threads.map(({ intensity, farShare }) => [intensity >= seen!.classes.devil, farShare! > 0.25]),
  ).toEqual([
    [true, true],
    [false, false],
  ]);
  expect(summary()).toMatch(
    /estimate from register samples[^]*1 devil \(app\): \d+% of the time beyond the cache/,
  );
  expect(summary()).not.toContain('misses');
  expect(host.memory.clears).toBe(0);
});

test("a process's hungry threads are spread with their own parts of one array", async () => {
  const host = new FakeHost();
  const array = mapping(256, 0);
  const threads = team(host, range(8), [array]);
  const random = seededRandom(1);
  addRegisters(host, undefined, (thread) =>
    threads.indexOf(thread) < 4
      ? array.start + Math.floor((threads.indexOf(thread) + random()) * 64 * MIB)
      : undefined,
  );
  const { latest } = supervise(host, NO_COUNTERS);
  await host.advance(15);
  expect(threads.slice(0, 4).map(host.domainOf).sort()).toEqual([0, 1, 2, 3]);
  expect(range(4).map((node) => mebibytesOn(array, node))).toEqual([64, 64, 64, 64]);
  expect(latest().busy.map(({ local }) => local)).toEqual([1, 1, 1, 1, ...Array(4)]);
});

test.each([
  ['read one array at random', 64, undefined],
  ['sweep one so slowly that a turn sees only a slice', 4096, 1e9],
])('threads that %s stay together, and their array stays', async (_, mebibytes, bytesPerSecond) => {
  const host = new FakeHost();
  const array = mapping(mebibytes, 0);
  const threads = team(host, [0, 1], [array]);
  const sweep = (thread: FakeThread, seconds: number) =>
    array.start + (Math.floor((seconds + 2 * threads.indexOf(thread)) * bytesPerSecond!) % (mebibytes * MIB));
  addRegisters(host, undefined, bytesPerSecond ? sweep : undefined);
  const { of, latest } = supervise(host, NO_COUNTERS);
  await host.advance(120);
  expect([threads.map(host.domainOf), of('pages')]).toEqual([[0, 0], []]);
  if (!bytesPerSecond)
    expect(latest().busy.map(({ group }) => group)).toEqual([threads[0]!.id, threads[0]!.id]);
});

test('of hot and cold data in one mapping, little more than the hot moves', async () => {
  const host = new FakeHost();
  const arrays = [0, 1].map(() => mapping(800, 0, { use: 0.4, huge: false }));
  arrays.forEach((array, cpu) => host.spawn({ cpu, misses: 30, mappings: [array] }));
  addRegisters(host);
  const { state } = supervise(host, NO_COUNTERS);
  await host.advance(30);
  expect(trueLocality(host)).toBeGreaterThan(0.98);
  expect(state.movedBytes / MIB).toSatisfy((moved: number) => moved > 300 && moved < 1.1 * 320);
});

test('code that cannot be read falls back on the footprint, and is never taken for quiet', async () => {
  const host = new FakeHost();
  [0, 1].forEach((cpu) => host.spawn({ cpu, mappings: [mapping(64, 0)] }));
  addRegisters(host, undefined, () => null);
  const { summary } = supervise(host, NO_COUNTERS);
  await host.advance(20);
  expect(summary()).toMatch(
    /2 devils \(app x2\): footprint[^]*gave no addresses for app[^]*only an upper bound/,
  );
  expect([new Set(host.alive.map(host.domainOf)).size, trueLocality(host)]).toEqual([2, 1]);
});

test('a busy process that shows no reference at all is unmeasured', async () => {
  const host = new FakeHost();
  host.spawn({ mappings: [mapping(64, 0, { use: 0 })] });
  const { summary } = supervise(host, NO_COUNTERS);
  await host.advance(10);
  expect(summary()).toContain('1 not measured (app): they showed no references at all');
});

test('in the long run a thread that never settles pays under 0.3%, a steady one far less, and no burst stays open', async () => {
  const host = new FakeHost();
  const [steady, restless] = [0, 2].map((cpu) =>
    host.spawn({ cpu, mask: toMask([cpu]), mappings: [mapping(64, cpu / 2)] }),
  );
  const random = seededRandom(1);
  const log = addRegisters(host, undefined, (thread) =>
    thread === steady || log.bursts.filter((burst) => burst.thread === thread).length % 2
      ? thread.process.mappings[0]!.start + Math.floor(random() * 64 * MIB)
      : undefined,
  );
  const { supervisor } = supervise(host, { ...NO_COUNTERS, policy: 'none' }, null);
  await host.advance(600);
  const cost = (thread: FakeThread) =>
    (log.bursts.filter((burst) => burst.thread === thread).length * 100 * 28e-6) / 600;
  expect(cost(steady!)).toBeLessThan(0.0007);
  expect(cost(restless!)).toSatisfy((share: number) => share > 0.001 && share < 0.003);
  supervisor.stop();
  expect(log.open).toBe(0);
});

test('with counters, a hungry thread is sampled at its misses and a quiet one on the clock', async () => {
  const host = new FakeHost();
  const threads = [30, 0.1].map((misses, cpu) => host.spawn({ cpu, misses, mappings: [mapping(64, 0)] }));
  const { bursts } = addRegisters(host);
  const { latest } = supervise(host);
  await host.advance(20);
  const triggersOf = (thread) =>
    new Set(bursts.flatMap((burst) => (burst.thread === thread ? burst.trigger : [])));
  // Its routine turns are on the clock too, for the account.
  expect(threads.map(triggersOf)).toEqual([new Set(['misses', 'clock']), new Set(['clock'])]);
  expect(latest().busy.map(({ reading }) => reading!.intensity)).toEqual([30, 0.1]);
});

test('a memory policy that held only while the data was allocated holds no thread for good', async () => {
  const host = new FakeHost();
  const areas = [0, 1].map(
    (cpu) =>
      host.spawn({ cpu, misses: 30, mappings: [mapping(64, 0, { hasUserPolicy: true })] }).process
        .mappings[0]!,
  );
  addRegisters(host);
  supervise(host, NO_COUNTERS);
  await host.advance(5);
  for (const area of areas) area.hasUserPolicy = false;
  await host.advance(20);
  expect([new Set(host.alive.map(host.domainOf)).size, trueLocality(host)]).toEqual([2, 1]);
});

test('a helper thread that is busy now and then moves no hungry thread about', async () => {
  const host = new FakeHost();
  const array = mapping(320, 0);
  const threads = team(host, [...range(8), 0], [array]);
  const helper = threads.pop()!;
  const random = seededRandom(1);
  addRegisters(host, undefined, (thread) =>
    thread === helper ? undefined : array.start + Math.floor((threads.indexOf(thread) + random()) * 40 * MIB),
  );
  helper.load = 0;
  const { state } = supervise(host, NO_COUNTERS);
  await host.advance(15);
  const [moves, bytes] = [state.threadMoves, state.movedBytes];
  for (const seconds of [2, 4, 8, 3, 20, 2]) {
    helper.load = 1;
    await host.advance(seconds);
    helper.load = 0;
    await host.advance(10);
  }
  expect([state.threadMoves, state.movedBytes]).toEqual([moves, bytes]);
});

test('a thread that spends a twentieth of its time on memory is not taken from it for want of samples', async () => {
  const host = new FakeHost();
  const quiet = team(host, [4, 5], [mapping(64, 2)], { misses: 0.1 });
  for (const cpu of [0, 1, 2, 3]) host.spawn({ cpu, misses: 30, mappings: [mapping(32, cpu >> 1)] });
  const random = seededRandom(2);
  addRegisters(host, undefined, (thread) => {
    const { start, pages } = thread.process.mappings[0]!;
    return quiet.includes(thread) && random() > 0.05 ? undefined : start + random() * pages.length * 4096;
  });
  supervise(host, NO_COUNTERS);
  await host.advance(30);
  expect(trueLocality(host)).toBe(1);
});

test('the locality of a serial start is not what the threads that follow are compared with', async () => {
  const host = new FakeHost();
  const array = mapping(64, 0);
  const [main] = team(host, [0], [array]);
  addRegisters(host);
  const { summary } = supervise(host, NO_COUNTERS);
  await host.advance(5);
  for (const cpu of range(8).slice(1)) host.spawn({ process: main!.process, cpu, misses: 30 });
  await host.advance(20);
  expect(trueLocality(host)).toBe(0.25);
  expect(summary()).not.toContain('locality fell');
});

test('the main thread does not take the whole array away while the threads that follow are still unknown', async () => {
  const host = new FakeHost();
  const array = mapping(64, 0);
  const [main] = team(host, [0], [array]);
  addRegisters(host);
  const { of } = supervise(host, NO_COUNTERS);
  await host.advance(5);
  for (const cpu of range(8).slice(1)) host.spawn({ process: main!.process, cpu, misses: 30 });
  await host.advance(20);
  expect(of('pages').map(({ reason }) => reason)).toEqual(range(3).map(() => 'shared data'));
  expect(range(4).map((node) => mebibytesOn(array, node))).toEqual([16, 16, 16, 16]);
});
