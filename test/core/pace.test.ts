import { expect, test } from 'vitest';
import { FakeHost, supervise } from '../support/fake-host.js';
import { mapping } from '../support/fake-memory.js';
import { addRegisters } from '../support/jobs.js';
import { machineOf, range } from '../support/machines.js';

async function calmJob(size: number, isWatched: boolean) {
  const host = new FakeHost(machineOf([[size / 2], [size / 2]]));
  const threads = range(size).map((cpu) => host.spawn({ cpu, misses: cpu % 2 ? 30 : 1 }));
  const run = supervise(host, {}, undefined, () => isWatched && host.now() > 0 && run.supervisor.wake());
  await host.advance(90);
  for (const thread of threads.slice(0, size / 2)) thread.misses = 150;
  await host.advance(10);
  return {
    polls: run.of('interval').map(({ seconds }) => seconds),
    pins: run.of('pin').map(({ thread, to }) => [thread.id, to]),
  };
}

test.each([8, 256])(
  'a job of %d threads is looked at in every interval, and a change is acted on within ten',
  async (size) => {
    const { polls, pins } = await calmJob(size, false);
    expect(polls.filter((seconds) => seconds > 10)).toHaveLength(90);
    expect(pins.length).toBeGreaterThan(0);
  },
);

test('watching a job changes nothing', async () => {
  expect(await calmJob(8, true)).toEqual(await calmJob(8, false));
});

test('with register samples, a change of phase in 256 threads shows within 10 s, and in all their readings within 12', async () => {
  const host = new FakeHost(machineOf([[128], [128]]));
  const threads = range(256).map((cpu) =>
    host.spawn({ cpu, misses: 0.1, mappings: [mapping(64, cpu >> 7)] }),
  );
  addRegisters(host);
  const { latest } = supervise(host, { counters: false });
  const hungry = () => latest().busy.filter(({ reading }) => reading?.class === 'devil').length;
  // Just after a round of bursts.
  await host.advance(91);
  expect(hungry()).toBe(0);
  for (const thread of threads) thread.misses = 30;
  await host.advance(10);
  expect(hungry()).toBeGreaterThan(0);
  await host.advance(2);
  expect(hungry()).toBe(256);
});
