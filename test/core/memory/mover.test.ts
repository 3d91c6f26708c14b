import { expect, test } from 'vitest';
import { sum } from '../../../src/util/collections.js';
import { toMask } from '../../../src/host/topology/cpu-set.js';
import { describeMachine } from '../../../src/host/topology/machine.js';
import { MIB } from '../../../src/util/units.js';
import { FakeHost, supervise } from '../../support/fake-host.js';
import { mapping, mebibytesOn, type FakeMapping } from '../../support/fake-memory.js';
import { topologyOf } from '../../support/machines.js';
import { PLUGINS } from '../../support/policies.js';

const twoNodes = topologyOf([[2], [2]]);
const withGpu = {
  ...twoNodes,
  nodes: [...twoNodes.nodes, { id: 9, cpus: [], memoryBytes: 2 ** 34, distances: {} }],
};

/** A large devil holds node 0, so the process with these mappings has to leave for node 1. */
function evict(
  mappings: FakeMapping[],
  settings = {},
  plugin = PLUGINS.dino as (typeof PLUGINS)[keyof typeof PLUGINS],
) {
  const host = new FakeHost(describeMachine(withGpu));
  host.spawn({ misses: 40, mappings: [mapping(400, 0)] });
  const thread = host.spawn({ misses: 30, mappings });
  const run = supervise(host, settings, plugin);
  return { host, thread, ...run, movedMiB: () => sum(run.of('pages'), ({ bytes }) => bytes) / MIB };
}

test.each([true, false])(
  'hot mappings follow their thread and cold ones stay (huge pages: %s)',
  async (huge) => {
    const [hot, cold] = [mapping(40, 0, { huge }), mapping(40, 0, { huge, use: 0 })];
    const { host, movedMiB } = evict([hot, cold]);
    await host.advance(20);
    expect([mebibytesOn(hot, 1), mebibytesOn(cold, 1), movedMiB()]).toEqual([40, 0, 40]);
    expect(host.memory.moveCalls.flat()).toHaveLength(huge ? 20 : 40 * 256);
    expect(Math.max(...host.memory.moveCalls.map((call) => call.length))).toBeLessThanOrEqual(4096);
  },
);

test.each([
  ['pages that another process maps', () => mapping(3, 0, { kind: 'shared', isShared: true, huge: false })],
  ["ranges with the user's own policy", () => mapping(3, 0, { hasUserPolicy: true, huge: false })],
  ['pages on a node without CPUs', () => mapping(40, 9)],
])('%s never move', async (_, build) => {
  const [kept, hot] = [build(), mapping(20, 0)];
  const { host, movedMiB } = evict([kept, hot]);
  await host.advance(20);
  expect([mebibytesOn(kept, 1), movedMiB()]).toEqual([0, 20]);
});

test('a shared mapping that no other process maps follows its thread', async () => {
  const area = mapping(40, 0, { kind: 'shared' });
  await evict([area]).host.advance(20);
  expect(mebibytesOn(area, 1)).toBe(40);
});

test('memory that is too large to probe follows whole', async () => {
  const host = new FakeHost();
  const areas = [0, 1].map(() => mapping(600, 0, { huge: false }));
  const threads = areas.map((area, cpu) => host.spawn({ cpu, misses: 30, mappings: [area] }));
  supervise(host);
  await host.advance(6);
  expect(host.memory.clears).toBe(0);
  expect([threads.map(host.domainOf), mebibytesOn(areas[1]!, 1)]).toEqual([[0, 1], 600]);
});

test('di-plain moves no memory', async () => {
  const { host, thread } = evict([mapping(40, 0)], {}, PLUGINS['di-plain']);
  await host.advance(20);
  expect([thread.cpu, host.memory.moveCalls.length]).toEqual([2, 0]);
});

test('a dry run reports the memory once and moves none', async () => {
  const { host, movedMiB } = evict([mapping(40, 0)], { dryRun: true });
  await host.advance(30);
  expect([movedMiB(), host.memory.moveCalls.length]).toEqual([40, 0]);
});

/** Threads that are bound to these CPUs and stay there, beside a turtle. */
function bound(cpus: number[], area: FakeMapping) {
  const host = new FakeHost(describeMachine(withGpu));
  const process = { id: 1, name: 'app', program: 'app', parentId: undefined, mappings: [area] };
  for (const cpu of cpus) host.spawn({ process, cpu, mask: toMask([cpu]), misses: 30 });
  host.spawn({ cpu: 1 });
  const run = supervise(host, { respectBindings: true });
  return { host, ...run, movedMiB: () => sum(run.of('pages'), ({ bytes }) => bytes) / MIB };
}

test('the mappings of a process that spans nodes stay', async () => {
  const { host } = bound([0, 2, 3], mapping(40, 0));
  await host.advance(20);
  expect(host.memory.moveCalls).toEqual([]);
});

test('pages that will not move are not counted, and are tried ever more rarely', async () => {
  const { host, movedMiB } = bound([2], mapping(8, 0, { pinned: true, huge: false }));
  await host.advance(300);
  expect(movedMiB()).toBe(0);
  expect(host.memory.moveCalls.length).toBeGreaterThan(1);
  expect(host.memory.moveCalls.length).toBeLessThan(10);
});

test('a node that is short of memory gets none until it has room', async () => {
  const { host, movedMiB, of } = bound([2], mapping(40, 0));
  host.memory.spare = 10 * MIB;
  await host.advance(10);
  expect([movedMiB(), of('note')[0]?.text]).toEqual([0, 'node 1 was too full to take more pages']);
  host.memory.spare = Infinity;
  await host.advance(20);
  expect(movedMiB()).toBe(40);
});

test('a blocked move_pages is reported once, and no thread is taken from its memory', async () => {
  const { host, thread, of } = evict([mapping(40, 0)]);
  host.memory.blocked = 'seccomp';
  await host.advance(60);
  expect([host.memory.moveCalls.length, of('fault').length]).toEqual([0, 1]);
  expect(thread.mask).toBe(host.current.mask);
});

test('the loop does not wait for a slow move', async () => {
  const { host, of } = evict([mapping(40, 0)]);
  host.memory.move = () => new Promise(() => {});
  await host.advance(30);
  expect(of('interval').at(-1)!.seconds).toBeGreaterThan(28);
});

test('remote memory that is hot for three seconds stays, and moves once it stays hot', async () => {
  const area = mapping(40, 1, { use: 0 });
  const { host, thread } = evict([area]);
  await host.advance(5);
  const there = thread.cpu >> 1;
  area.pages.fill(1 - there);
  area.use = 1;
  await host.advance(3);
  area.use = 0;
  await host.advance(20);
  expect(mebibytesOn(area, there)).toBe(0);
  area.use = 1;
  await host.advance(20);
  expect(mebibytesOn(area, there)).toBe(40);
});
