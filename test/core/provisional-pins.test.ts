import { expect, test } from 'vitest';
import { toMask } from '../../src/host/topology/cpu-set.js';
import { FakeHost, supervise } from '../support/fake-host.js';
import { mapping } from '../support/fake-memory.js';
import { machineOf, range } from '../support/machines.js';

const ALL = toMask(range(8));
const nodeOf = (cpu: number) => toMask(range(2, cpu & ~1));

/** One process, with a thread on each of these CPUs. None can be measured. */
function team(cpus: number[], host = new FakeHost()) {
  const { process } = host.spawn({ load: 0 });
  const threads = cpus.map((cpu) => host.spawn({ process, cpu, misses: undefined }));
  return { host, threads, masks: () => threads.map(({ mask }) => mask) };
}

test('threads that are spread evenly are held at the second look, unmeasured, and get their masks back', async () => {
  const { host, masks } = team(range(8));
  const { supervisor } = supervise(host);
  await host.advance(0.3);
  expect(masks()).toEqual(range(8).map(nodeOf));
  await host.advance(30);
  expect(host.affinityCalls).toBe(8);
  supervisor.stop();
  expect(masks()).toEqual(range(8).map(() => ALL));
});

test('a hold is to a node, and leaves its caches to the kernel', async () => {
  const { host, masks } = team(range(8), new FakeHost(machineOf(range(2).map(() => [2, 2]))));
  supervise(host);
  await host.advance(1);
  expect(masks()).toEqual(range(8).map((cpu) => (cpu < 4 ? 0x0fn : 0xf0n)));
});

test.each([
  ['are packed on half of the nodes', range(4)],
  ['leave most cores idle', [0, 2, 4]],
  ['outnumber the CPUs', [...range(8), ...range(8)]],
])('threads that %s are not held', async (_, cpus) => {
  const { host } = team(cpus);
  supervise(host);
  await host.advance(6);
  expect(host.affinityCalls).toBe(0);
});

test('threads that spread later are held then', async () => {
  const { host, threads, masks } = team(range(4));
  supervise(host);
  await host.advance(5);
  threads.forEach((thread, index) => (thread.cpu = 2 * index));
  await host.advance(1);
  expect(masks()).toEqual([0, 2, 4, 6].map(nodeOf));
});

test('a job in which new threads keep coming is measured all the same', async () => {
  const host = new FakeHost();
  const first = range(7).map(() => host.spawn({ misses: 30 }));
  const { of } = supervise(host);
  for (let burst = 0; burst < 12; burst++) {
    const newcomer = host.spawn();
    await host.advance(0.6);
    host.kill(newcomer);
  }
  const { busy } = of('interval').at(-1)!;
  expect(busy.filter(({ reading }) => reading).map(({ thread }) => thread)).toEqual(
    expect.arrayContaining(first),
  );
});

test.each([
  ['--dry-run', { dryRun: true }, undefined],
  ['--policy none', { policy: 'none' }, null],
  ['--placement launcher', { placement: 'launcher' }, undefined],
  ['--leave-alone', { leaveAlone: ['app'] }, undefined],
] as const)('%s holds none', async (_, settings, plugin) => {
  const { host } = team(range(8));
  supervise(host, settings, plugin);
  await host.advance(30);
  expect(host.affinityCalls).toBe(0);
});

test('a stream of tasks that live for four seconds is measured', async () => {
  const host = new FakeHost();
  const { state } = supervise(host);
  for (let round = 0; round < 8; round++) {
    const tasks = range(8).map((cpu) => host.spawn({ cpu, misses: 30 }));
    await host.advance(4);
    for (const task of tasks) host.kill(task);
  }
  expect(state.coverage.measuredShare).toBeGreaterThan(0.9);
});

test('two threads that the kernel has swapped before they were pinned are put back, and no page moves', async () => {
  const host = new FakeHost();
  const threads = range(8).map((cpu) =>
    host.spawn({ cpu, mask: 1n << BigInt(cpu), misses: undefined, mappings: [mapping(64, cpu >> 1)] }),
  );
  const { state } = supervise(host);
  await host.advance(0.3);
  for (const thread of threads) thread.mask = ALL;
  [threads[0]!.cpu, threads[7]!.cpu] = [7, 0];
  await host.advance(0.25);
  expect([threads.map(host.nodeOf), state.movedBytes]).toEqual([range(8).map((cpu) => cpu >> 1), 0]);
});

test('a new pool is kept where it was first seen, though the kernel swaps two threads before they count as busy', async () => {
  const { host, threads } = team(range(8));
  threads[0]!.process.mappings.push(...range(4).map((node) => mapping(64, node)));
  supervise(host);
  await host.advance(0.1);
  [threads[1]!.cpu, threads[6]!.cpu] = [6, 1];
  await host.advance(0.2);
  expect(threads.map(host.nodeOf)).toEqual(range(8).map((cpu) => cpu >> 1));
});

test('a thread that starts programs gets its mask back, so that they can bind themselves', async () => {
  const host = new FakeHost();
  const [driver] = range(8).map((cpu) => host.spawn({ cpu, name: cpu ? 'app' : 'driver' }));
  const { summary } = supervise(host);
  await host.advance(5);
  expect(driver!.mask).toBe(nodeOf(0));
  driver!.startsPrograms = true;
  await host.advance(10);
  expect(driver!.mask).toBe(ALL);
  expect(summary()).toMatch(/in place \(driver\): starts other programs/);
});
