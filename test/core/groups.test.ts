// The shapes of job that the default policy must get right by itself, in the real loop.
import { describe, expect, test } from 'vitest';
import { toMask } from '../../src/host/topology/cpu-set.js';
import { MIB } from '../../src/util/units.js';
import { FakeHost, supervise } from '../support/fake-host.js';
import { mapping, mebibytesOn } from '../support/fake-memory.js';
import { addRegisters, team, trueLocality } from '../support/jobs.js';
import { addBalancer } from '../support/kernel.js';
import { machineOf, range } from '../support/machines.js';
import { PLUGINS } from '../support/policies.js';

const hostOf = (shape?: number[][]) =>
  Object.assign(new FakeHost(shape && machineOf(shape)), { balancesDomains: true });
const SENSORS = ['counters', 'registers', 'footprints'] as const;

function run(
  host: FakeHost,
  sensor: (typeof SENSORS)[number],
  settings = {},
  plugin?: typeof PLUGINS.traffic,
) {
  if (sensor === 'registers') addRegisters(host);
  const supervised = supervise(host, { counters: sensor === 'counters', ...settings }, plugin);
  return { ...supervised, movedMiB: () => supervised.state.movedBytes / MIB };
}

describe.each(SENSORS)('with %s', (sensor) => {
  describe.each([PLUGINS.dino, PLUGINS.traffic])('under $name', (plugin) => {
    const PAIRS = [
      [0, 2],
      [1, 3],
      [4, 6],
      [5, 7],
    ];
    const RING = [
      [1, 2],
      [3, 4],
      [5, 6],
      [7, 0],
    ];

    test.each([
      ['in pairs, with their memory on two nodes', PAIRS, [0, 0, 2, 2], 192],
      ['in a ring, each with a node for its memory', RING, [0, 1, 2, 3], 0],
    ])('ranks that are split %s are gathered, and no more moves than must', async (_, cpus, homes, least) => {
      const host = hostOf();
      cpus.forEach((own, rank) => team(host, own, [mapping(96, homes[rank]!)]));
      const { movedMiB, of } = run(host, sensor, {}, plugin);
      await host.advance(20);
      const pins = of('pin').length;
      await host.advance(100);
      expect([trueLocality(host), movedMiB(), of('pin').length]).toEqual([1, least, pins]);
      expect(new Set(host.alive.map(({ cpu }) => cpu)).size).toBe(8);
    });

    test("what the kernel's balancing has dragged after a split rank is taken back", async () => {
      const host = hostOf();
      RING.forEach((cpus, rank) => {
        const array = mapping(96, rank);
        array.pages.fill((rank + 1) % 4, 0, 24 * 256);
        team(host, cpus, [array]);
      });
      const { movedMiB } = run(host, sensor, {}, plugin);
      await host.advance(30);
      expect([trueLocality(host), movedMiB()]).toEqual([1, 96]);
    });
  });

  test('ranks whose arrays the balancing pulls to and fro are gathered, and then no page moves', async () => {
    const host = hostOf();
    range(4).forEach((rank) => team(host, [2 * rank + 1, (2 * rank + 2) % 8], [mapping(96, rank)]));
    const kernel = addBalancer(host);
    await host.advance(30);
    run(host, sensor);
    await host.advance(20);
    const { movedBytes } = kernel;
    await host.advance(20);
    expect([trueLocality(host), kernel.movedBytes]).toEqual([1, movedBytes]);
  });

  test('a process that is still allocating holds up no other', async () => {
    const host = hostOf();
    const packed = [0, 1].map((cpu) => host.spawn({ cpu, misses: 30, mappings: [mapping(64, 0)] }));
    const { process } = host.spawn({ cpu: 7, mappings: [mapping(16, 3)] });
    run(host, sensor);
    for (let step = 0; step < 8; step++) {
      await host.advance(0.25);
      process.mappings.push(mapping(16, 3));
    }
    expect(new Set(packed.map(host.nodeOf)).size).toBe(2);
  });

  test.each([0.1, 0.3, 0.6])(
    'no page moves twice for threads that start %d s after the rest',
    async (delay) => {
      const host = hostOf();
      // They have wandered from their memory, and the others will run there.
      [0, 0, 1, 1].forEach((home, index) =>
        host.spawn({ cpu: 4 + index, misses: 30, mappings: [mapping(64, home)] }),
      );
      const quiet = range(4).map((cpu) => host.spawn({ cpu, load: 0 }));
      const { movedMiB } = run(host, sensor, { placement: 'launcher' });
      await host.advance(delay);
      for (const thread of quiet) thread.load = 1;
      await host.advance(30);
      expect([trueLocality(host), movedMiB()]).toEqual([1, 128]);
    },
  );

  test('two hungry threads do not share a large cache while another of their node is empty', async () => {
    const host = new FakeHost({
      ...machineOf([
        [2, 2],
        [2, 2],
      ]),
      lastLevelShareBytes: 8 * MIB,
    });
    const threads = [0, 1, 4, 5].map((cpu) =>
      host.spawn({ cpu, misses: 30, mappings: [mapping(64, cpu >> 2)] }),
    );
    const { movedMiB } = run(host, sensor);
    await host.advance(20);
    expect([threads.map(({ cpu }) => cpu >> 1).sort(), movedMiB()]).toEqual([[0, 1, 2, 3], 0]);
  });

  test('threads that may each have data of their own are not gathered while nodes are idle', async () => {
    const host = hostOf([[8], [8]]);
    const areas = [0, 0, 1, 1].map((node) => mapping(64, node));
    const threads = team(host, [0, 1, 8, 9], areas);
    if (sensor === 'registers') addRegisters(host, (thread) => [areas[threads.indexOf(thread)]!]);
    supervise(host, { counters: sensor === 'counters' });
    await host.advance(60);
    expect([threads.map(host.nodeOf), host.memory.moveCalls]).toEqual([[0, 0, 1, 1], []]);
  });
});

test('the default policy interleaves a table that threads on all nodes read', async () => {
  const [host, table] = [hostOf(), mapping(64, 0)];
  team(host, range(8), [table]);
  run(host, 'registers');
  await host.advance(10);
  expect(range(4).map((node) => mebibytesOn(table, node))).toEqual([16, 16, 16, 16]);
});

test('a thread that can never be measured does not keep the others from its node', async () => {
  const host = hostOf([[2], [2]]);
  const packed = [0, 1].map((cpu) => host.spawn({ cpu, misses: 30, mappings: [mapping(48, 0)] }));
  host.spawn({ cpu: 2, misses: undefined, mappings: [mapping(48, 1)] });
  run(host, 'counters');
  await host.advance(15);
  expect(packed.map(host.nodeOf).sort()).toEqual([0, 1]);
});

test('of a full machine, only the threads that stray are pinned', async () => {
  const host = hostOf();
  const threads = range(8).map((cpu) => host.spawn({ cpu, misses: 30, mappings: [mapping(32, cpu >> 1)] }));
  const { movedMiB } = run(host, 'counters', { placement: 'launcher' });
  await host.advance(10);
  [threads[0]!.cpu, threads[7]!.cpu] = [7, 0];
  await host.advance(10);
  expect([host.affinityCalls, trueLocality(host), movedMiB()]).toEqual([2, 1, 0]);
});

test('threads that are bound to one core of a domain get its others', async () => {
  const host = hostOf([[4], [4]]);
  const threads = team(host, [0, 0, 0, 0], [mapping(64, 0)], { mask: 1n });
  run(host, 'footprints');
  await host.advance(10);
  expect(new Set(threads.map(({ cpu }) => cpu)).size).toBe(4);
});

test('on isolated CPUs, where the kernel spreads nothing inside a mask, each thread gets one', async () => {
  const host = Object.assign(new FakeHost(machineOf([[2], [2]])), { isolatedCpus: () => 0xfn });
  const ranks = range(4).map((cpu) => host.spawn({ cpu, mask: toMask([cpu]), misses: cpu < 2 ? 30 : 0.1 }));
  run(host, 'counters');
  await host.advance(10);
  expect(ranks.map(({ cpu }) => cpu).sort()).toEqual([0, 1, 2, 3]);
  expect(ranks.slice(0, 2).map(host.nodeOf).sort()).toEqual([0, 1]);
});

describe('a placement of threads that were bound to one core lasts through', () => {
  async function spread() {
    const host = hostOf();
    const threads = team(host, [0, 0, 0, 0], [mapping(64, 0)], { mask: 1n });
    const supervised = run(host, 'footprints');
    await host.advance(10);
    const cpusUsed = () => new Set(host.alive.map(({ cpu }) => cpu)).size;
    expect(cpusUsed()).toBe(4);
    return { host, threads, cpusUsed, ...supervised };
  }

  test('a lost reading', async () => {
    const { host, threads, of } = await spread();
    host.affinityCalls = 0;
    for (let step = 0; step < 5; step++) {
      threads[0]!.process.mappings.push(mapping(128, 0));
      await host.advance(1);
    }
    expect(of('interval').at(-1)!.busy[0]!.reading).toBeUndefined();
    await host.advance(20);
    expect(host.affinityCalls).toBe(0);
  });

  test('a long pause', async () => {
    const { host, threads, cpusUsed } = await spread();
    for (const thread of threads.slice(1)) thread.load = 0;
    await host.advance(30);
    for (const thread of threads) thread.load = 1;
    await host.advance(1);
    expect(cpusUsed()).toBe(4);
  });

  test('threads that are replaced', async () => {
    const { host, threads, cpusUsed } = await spread();
    for (const thread of threads) {
      host.kill(thread);
      host.spawn({ process: thread.process, mask: 1n, misses: 30 });
    }
    await host.advance(2);
    expect(cpusUsed()).toBe(4);
  });
});

describe('a mask that is set from outside', () => {
  test('is kept, also by a thread that dino had pinned to just that', async () => {
    const host = hostOf([[1], [1]]);
    const threads = team(host, [0, 1], []);
    const { supervisor } = run(host, 'counters', { pin: 'core' });
    await host.advance(5);
    expect(threads.map(({ mask }) => mask)).toEqual([1n, 2n]);
    for (const thread of threads) Object.assign(thread, { mask: 2n, cpu: 1 });
    await host.advance(30);
    expect(threads.map(({ mask }) => mask)).toEqual([2n, 2n]);
    supervisor.stop();
    expect(threads.map(({ mask }) => mask)).toEqual([2n, 2n]);
  });

  test('is kept by threads that dino had not pinned', async () => {
    const host = hostOf();
    const threads = [0, 2].map((cpu) => host.spawn({ cpu, misses: 30 }));
    const { summary } = run(host, 'counters');
    await host.advance(5);
    threads.forEach((thread, cpu) => Object.assign(thread, { mask: 3n, cpu }));
    await host.advance(30);
    expect(host.affinityCalls).toBe(0);
    expect(summary()).toContain('keeps its own CPU mask');
  });
});

test('a job whose pages had to move is not told that it had no problem', async () => {
  const host = hostOf();
  for (const node of range(4))
    host.spawn({
      cpu: 2 * node,
      misses: 30,
      mappings: [mapping(256, node), mapping(48, node === 1 ? 0 : node)],
    });
  const { summary } = run(host, 'counters');
  await host.advance(20);
  expect(summary()).toMatch(/^problem: 48 MiB of memory had to be brought to the threads/m);
});
