import { expect, test } from 'vitest';
import type { Settings } from '../../src/core/settings/options.js';
import { fromMask, toMask } from '../../src/host/topology/cpu-set.js';
import { FakeHost, supervise } from '../support/fake-host.js';
import { machineOf, range } from '../support/machines.js';

/** A job with a hungry thread on each of these CPUs. */
function job(cpus: number[], settings: Partial<Settings> = {}, host = new FakeHost()) {
  const threads = cpus.map((cpu) => host.spawn({ cpu, misses: 30 }));
  const run = supervise(host, settings);
  return {
    host,
    threads,
    domains: () => threads.map(({ cpu }) => host.current.domainOfCpu.get(cpu)!.id).sort(),
    moves: () => run.of('pin').filter(({ from, to }) => from !== to).length,
    asLoad: () =>
      threads.map(({ mask, cpu }) => ({ mask: mask === host.current.mask ? toMask([cpu]) : mask })),
    ...run,
  };
}

const on =
  (...cpus: number[]) =>
  () =>
    cpus.map((cpu) => ({ mask: toMask([cpu]) }));

test('a first placement keeps away from load that was there before', async () => {
  const { host, domains } = job([0, 2]);
  host.others = on(0, 1, 2, 3);
  await host.advance(3);
  expect(domains()).toEqual([2, 3]);
});

test('a job gives way to load that lasts, and spreads out again when it has gone', async () => {
  const { host, domains } = job([0, 2, 4, 6]);
  await host.advance(20);
  host.others = on(0, 1, 2, 3);
  await host.advance(15);
  expect(domains()).toEqual([2, 2, 3, 3]);
  host.others = on();
  await host.advance(30);
  expect(domains()).toEqual([0, 1, 2, 3]);
});

test.each([
  ['domain', [0, 1], [0]],
  ['core', [0, 1], []],
] as const)(
  'under --pin %s, load that crowded a first placement is forgotten when it ends',
  async (pin, first, later) => {
    const { host, domains } = job([0, 2], { pin }, new FakeHost(machineOf([[2], [2]])));
    host.others = on(...first);
    await host.advance(3);
    expect(domains()).toEqual([1, 1]);
    host.others = on(...later);
    await host.advance(30);
    expect(domains()).toEqual([0, 1]);
  },
);

test('neither a burst of load nor load that finds a free CPU moves anything', async () => {
  const { host, moves } = job([0, 2, 4, 6]);
  await host.advance(20);
  for (const [load, seconds] of [
    [on(0, 1, 2, 3), 3],
    [on(), 5],
    [on(5, 7), 100],
    [on(1), 100],
  ] as const) {
    host.others = load;
    await host.advance(seconds);
  }
  expect(moves()).toBe(0);
});

async function runTogether(jobs: ReturnType<typeof job>[], seconds: number) {
  for (const own of jobs)
    own.host.others = () => jobs.flatMap((other) => (other === own ? [] : other.asLoad()));
  for (let step = 0; step < 4 * seconds; step++)
    await Promise.all(jobs.map(({ host }) => host.advance(0.25)));
}

function hostWithIds(firstId: number, machine?: FakeHost['current']) {
  return Object.assign(new FakeHost(machine), { nextId: firstId });
}

test.each(range(20))('two jobs that start in the same domains part, and then stay (ids %d)', async (seed) => {
  const jobs = [job([0, 2], {}, hostWithIds(100 + 7 * seed)), job([1, 3], {}, hostWithIds(5000 + 13 * seed))];
  await runTogether(jobs, 150);
  const moves = jobs.map((own) => own.moves());
  expect(jobs.flatMap((own) => own.domains()).sort()).toEqual([0, 1, 2, 3]);
  await runTogether(jobs, 150);
  expect(jobs.map((own) => own.moves())).toEqual(moves);
});

test('under --pin core, two jobs in the same domains end up on different CPUs', async () => {
  const machine = machineOf([[2], [2]]);
  const jobs = [100, 900].map((id) => job([0, 2], { pin: 'core' }, hostWithIds(id, machine)));
  await runTogether(jobs, 150);
  expect(jobs.flatMap(({ threads }) => threads.flatMap(({ mask }) => fromMask(mask))).sort()).toEqual([
    0, 1, 2, 3,
  ]);
});

test('a process that has another supervisor is neither measured nor pinned', async () => {
  const { host, threads, of } = job([0, 0, 0]);
  host.lock = (process) => (process === threads[0]!.process ? 'taken' : 'held');
  await host.advance(10);
  expect(threads[0]!.mask).toBe(host.current.mask);
  expect(threads[1]!.cpu >> 1).not.toBe(threads[2]!.cpu >> 1);
  expect(of('interval').at(-1)!.busy).toHaveLength(2);
  expect(of('delegated')).not.toEqual([]);
});

test('a process that has just exited is not taken for one with another supervisor', async () => {
  const { host, of } = job([0, 2]);
  host.lock = () => 'gone';
  await host.advance(5);
  expect(of('delegated')).toEqual([]);
});

test("each step's threads stay inside the step's own CPUs", async () => {
  const { host, threads } = job([0, 0, 0, 4]);
  host.allowedCpus = (process) => toMask(process === threads[3]!.process ? [4, 5, 6, 7] : [0, 1, 2]);
  await host.advance(10);
  expect(threads.map(({ cpu }) => cpu).sort()).toEqual([0, 1, 2, 4]);
  expect(threads.map(({ mask }) => mask)).toContain(toMask([2]));
});
