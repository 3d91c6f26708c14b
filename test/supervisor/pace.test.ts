import { expect, test } from 'vitest';
import { MIB } from '../../src/util/units.js';
import { FakeHost, supervise } from '../support/fake-host.js';
import { mapping } from '../support/fake-memory.js';
import { machineOf, range } from '../support/machines.js';

// Seconds after which rests have their full length.
const CALM = 90;

async function turnsIn(seconds: number, host: FakeHost, { of }: ReturnType<typeof supervise>) {
  const before = of('interval').length;
  await host.advance(seconds);
  return of('interval').length - before;
}

test.each([8, 128])(
  'a calm job of %d threads is looked at a quarter as often, and a birth or a change of class ends that',
  async (size) => {
    const host = new FakeHost(machineOf([[size / 2], [size / 2]]));
    const threads = range(size).map((cpu) => host.spawn({ cpu, misses: cpu % 2 ? 30 : 1 }));
    const run = supervise(host);
    await host.advance(CALM);
    expect(await turnsIn(80, host, run)).toBe(20);

    const heir = host.spawn({ process: threads[0]!.process, mask: threads[0]!.mask, load: 0 });
    await host.advance(1);
    expect(heir.mask).toBe(host.current.mask);

    await host.advance(CALM);
    for (const thread of threads.slice(0, size / 2)) thread.misses = 150;
    const pins = run.of('pin').length;
    await host.advance(7 + 8);
    expect(run.of('pin').length).toBeGreaterThan(pins);
  },
);

test('a rest is at most a tenth of the calm before it', async () => {
  const host = new FakeHost();
  range(4).forEach((cpu) => host.spawn({ cpu }));
  const { of } = supervise(host);
  await host.advance(200);
  const times = of('interval').map(({ seconds }) => seconds);
  const waits = times.slice(1).map((time, index) => time - times[index]!);
  expect(waits.filter((wait, index) => wait > Math.max(1, times[index]! / 10))).toEqual([]);
  expect([...new Set(waits)]).toEqual([0.25, 1, 2, 3, 4, 5, 6, 7]);
});

test('a thread whose readings hover round a threshold does not keep a large job from resting', async () => {
  const host = new FakeHost(machineOf([[64], [64]]));
  const threads = range(128).map((cpu) => host.spawn({ cpu, misses: 30 }));
  const run = supervise(host, {}, undefined, ({ type }) => {
    if (type === 'interval') threads[0]!.misses = threads[0]!.misses === 1.8 ? 2.2 : 1.8;
  });
  await host.advance(CALM);
  expect(await turnsIn(80, host, run)).toBe(20);
});

test('a large job that is calm gives way to new load within one rest and its usual wait', async () => {
  const host = new FakeHost(machineOf([[128], [128]]));
  range(128).forEach((index) => host.spawn({ cpu: 2 * index }));
  const { of } = supervise(host);
  await host.advance(CALM);
  const pins = of('pin').length;
  host.others = () => range(64).map(() => ({ mask: host.current.domains[0]!.mask }));
  await host.advance(7 + 12 + 1);
  expect(of('pin').length).toBeGreaterThan(pins);
});

function withFootprints(...mappings: ReturnType<typeof mapping>[]) {
  const host = new FakeHost();
  host.counters.unusable = 'none';
  host.spawn({ mappings });
  const run = supervise(host);
  return { host, run, latestClass: () => run.of('interval').at(-1)!.busy[0]!.reading?.class };
}

test.each(range(8))('a change of footprint %d s into a cycle is seen within two rests', async (offset) => {
  const data = mapping(64, 0);
  const { host, latestClass } = withFootprints(data);
  await host.advance(CALM + offset);
  expect(latestClass()).toBe('devil');
  data.use = 0.01;
  await host.advance(2 * 8 + 1);
  expect(latestClass()).toBe('turtle');
});

test('no rest delays the first estimate of a process that allocates for long', async () => {
  const { host, latestClass } = withFootprints(mapping(64, 0));
  // Each look until then finds twice as much.
  let bytes = 64 * MIB;
  host.memory.residentBytes = () => (host.now() < 44 ? (bytes *= 2) : 64 * MIB);
  await host.advance(43);
  expect(latestClass()).toBeUndefined();
  await host.advance(5);
  expect(latestClass()).toBe('devil');
});

test('it rests while a probe would cost the job too much', async () => {
  const { host, run, latestClass } = withFootprints(mapping(4096, 0, { huge: false }));
  await host.advance(CALM);
  expect([await turnsIn(80, host, run), latestClass()]).toEqual([20, undefined]);
});

/** A job that is never calm, in which a thread comes or goes at each turn, and each turn costs dino so much. */
function restless(threads: number, turnSeconds: number, settings = {}) {
  const host = new FakeHost(machineOf([[64], [64]]));
  range(threads).forEach((index) => host.spawn({ cpu: index % 128 }));
  let visitor: ReturnType<FakeHost['spawn']> | undefined;
  const run = supervise(host, settings, undefined, ({ type }) => {
    if (type === 'interval') visitor = visitor ? void host.kill(visitor) : host.spawn({ load: 0 });
  });
  host.ownSeconds = () => run.of('interval').length * turnSeconds;
  return { host, run };
}

test.each([
  [256, 0.02, 0.008],
  [256, 0.05, 0.008],
  [1024, 0.05, 0.016],
])(
  'with %d restless threads and turns of %d s, dino keeps to a share of %d',
  async (threads, cost, share) => {
    const { host, run } = restless(threads, cost);
    await host.advance(40);
    expect(((await turnsIn(300, host, run)) * cost) / 300).toBeCloseTo(share, 3);
  },
);

test.each([
  ['turns that are cheap', 256, 0.007, 1],
  ['a small job', 8, 0.05, 1],
  ['the short intervals that a user asked for', 256, 0.007, 0.25],
])('%s: no rest is owed', async (_, threads, cost, interval) => {
  const { host, run } = restless(threads, cost, { interval });
  await host.advance(40 * interval);
  expect(await turnsIn(60 * interval, host, run)).toBe(60);
});

test('however dear its turns are, no rest is longer than 15 intervals', async () => {
  const { host, run } = restless(128, 10);
  await host.advance(40);
  expect(await turnsIn(160, host, run)).toBe(20);
});
