import { expect, test } from 'vitest';
import { FakeHost, supervise } from '../support/fake-host.js';
import { mapping } from '../support/fake-memory.js';
import { machineOf, range } from '../support/machines.js';

async function oneDomain(settings: Parameters<typeof supervise>[1]) {
  const host = new FakeHost(machineOf([[4]]));
  host.counters.unusable = 'none';
  host.spawn({ mappings: [mapping(16, 0)] });
  const run = supervise(host, settings);
  await host.advance(100);
  return { host, ...run };
}

test('with one domain and nothing to record or show, it sleeps until it is watched or has more domains', async () => {
  const { host, of, supervisor } = await oneDomain({ quiet: true });
  expect([host.memory.clears, of('interval').length]).toEqual([0, 11]);

  supervisor.wake();
  await host.advance(20);
  expect(of('interval').at(-1)!.busy[0]!.reading?.class).toBe('devil');
  await host.advance(20);
  expect(supervisor.isAsleep).toBe(true);

  host.current = machineOf([[2], [2]]);
  await host.advance(10);
  expect(supervisor.isAsleep).toBe(false);
});

test.each([{ quiet: false }, { quiet: true, record: 'run.jsonl' }])(
  'with %j it measures',
  async (settings) => {
    expect((await oneDomain(settings)).host.memory.clears).toBeGreaterThan(0);
  },
);

test('past its limit it manages the busiest threads, keeps to them, and says so', async () => {
  const host = Object.assign(new FakeHost(), { capacity: { threads: Infinity, processes: 4 } });
  const threads = range(8).map((cpu) => host.spawn({ cpu, load: cpu % 2 ? 1 : 0.6 }));
  const { of } = supervise(host);
  await host.advance(20);
  for (const thread of threads) thread.load = 1.6 - thread.load;
  await host.advance(60);
  expect(threads.map(({ mask }) => mask !== host.current.mask)).toEqual(range(8).map((cpu) => cpu % 2 === 1));
  expect(of('note')[0]!.text).toMatch(/only the 4 busiest threads were managed; raise .* ulimit -n/);
});

test('a large job that is calm is looked at an eighth as often, and a birth or a change of class ends that', async () => {
  const host = new FakeHost(machineOf([[64], [64]]));
  const threads = range(128).map((cpu) => host.spawn({ cpu, misses: cpu % 2 ? 30 : 1 }));
  const { of } = supervise(host);
  const turnsIn = async (seconds: number) =>
    -of('interval').length + (await host.advance(seconds), of('interval').length);
  await host.advance(20);
  expect(await turnsIn(80)).toBe(10);

  const heir = host.spawn({ process: threads[0]!.process, mask: threads[0]!.mask, load: 0 });
  await host.advance(1);
  expect(heir.mask).toBe(host.current.mask);

  await host.advance(40);
  for (const thread of threads.slice(0, 64)) thread.misses = 150;
  const pins = of('pin').length;
  await host.advance(15 + 8);
  expect(of('pin').length).toBeGreaterThan(pins);
});

test('a thread whose readings hover round a threshold does not keep a large job from resting', async () => {
  const host = new FakeHost(machineOf([[64], [64]]));
  const threads = range(128).map((cpu) => host.spawn({ cpu, misses: 30 }));
  const { of } = supervise(host, {}, undefined, ({ type }) => {
    if (type === 'interval') threads[0]!.misses = threads[0]!.misses === 1.8 ? 2.2 : 1.8;
  });
  await host.advance(40);
  const before = of('interval').length;
  await host.advance(80);
  expect(of('interval').length - before).toBe(10);
});

test('a large job that is calm gives way to new load within one rest and its usual wait', async () => {
  const host = new FakeHost(machineOf([[128], [128]]));
  range(128).forEach((index) => host.spawn({ cpu: 2 * index }));
  const { of } = supervise(host);
  await host.advance(60);
  const pins = of('pin').length;
  host.others = () => range(64).map(() => ({ mask: host.current.domains[0]!.mask }));
  await host.advance(15 + 12 + 1);
  expect(of('pin').length).toBeGreaterThan(pins);
});
