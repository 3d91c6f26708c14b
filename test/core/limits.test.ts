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
  expect(
    of('interval')
      .at(-1)!
      .busy.map(({ thread }) => thread.id)
      .sort(),
  ).toEqual([101, 103, 105, 107]);
  expect(of('note')[0]!.text).toMatch(/only the 4 busiest threads were managed; raise .* ulimit -n/);
});
