import { describe, expect, test } from 'vitest';
import { readTopology } from '../../../src/host/linux/sysfs.js';
import { describeMachine } from '../../../src/host/topology/machine.js';
import { range, topologyOf } from '../../support/machines.js';
import { scratch } from '../../support/shell.js';

const summarise = (...args: Parameters<typeof describeMachine>) =>
  describeMachine(...args).domains.map(({ cpus, memoryNode }) => `${cpus.join()}@${memoryNode}`);

test('a cpuset trims domains and drops the empty ones', () => {
  expect(summarise(topologyOf([[2, 2], [4]]), { cpus: [1, 4, 5, 7] })).toEqual(['1@0', '4,5,7@1']);
});

test('caches that are private to a core divide nothing', () => {
  expect(summarise(topologyOf([[1, 1, 1]], 2))).toEqual(['0,1,2,3,4,5@0']);
});

test('a node whose memory is outside the cpuset uses the nearest that is inside', () => {
  const topology = topologyOf([[2], [2], [2]]);
  const nodes = topology.nodes.map((node) => ({ ...node, distances: { 0: 10, 1: 30, 2: 15 } }));
  expect(summarise({ ...topology, nodes }, { cpus: [0, 1], memoryNodes: [1, 2] })).toEqual(['0,1@2']);
});

test.each([
  ['Broadwell, whose L3 holds a copy of it', 0.25, 2],
  ['Zen 3', 0.5, 2.5],
  ['Sapphire Rapids', 2, 4],
])("a core's share of the cache counts the L2 of %s", (_, inner, total) => {
  const topology = topologyOf([[4], [4]], 2);
  const caches = topology.caches.map((cache) => ({ ...cache, innerBytes: inner * 2 ** 20 }));
  expect(describeMachine({ ...topology, caches }).cacheShareBytes).toBe(total * 2 ** 20);
});

describe('sysfs', () => {
  const read = (files: Record<string, string>) =>
    readTopology(
      scratch(
        Object.fromEntries(
          Object.entries(files).map(([path, text]) => [`sys/devices/system/${path}`, `${text}\n`]),
        ),
      ),
    );

  test('a machine of 2048 CPUs, with sparse node ids and bitmaps only', () => {
    const half = (isUpper: boolean) =>
      range(64)
        .map((word) => (word < 32 === isUpper ? 'ffffffff' : '00000000'))
        .join();
    const topology = read({
      'cpu/online': '0-2047',
      'node/node0/cpumap': half(false),
      'node/node16/cpumap': half(true),
      'node/node16/distance': '21 10',
    });
    expect(describeMachine(topology).domains.map(({ node, cpus }) => [node, cpus[0], cpus.length])).toEqual([
      [0, 0, 1024],
      [16, 1024, 1024],
    ]);
    expect(topology.nodes[1]!.distances).toEqual({ 0: 21, 16: 10 });
  });

  test('offline CPUs are left out of nodes, cores and caches, and an instruction cache is never the last level', () => {
    const cache = (index: number, level: number, type: string, cpus: string) => ({
      [`cpu/cpu0/cache/index${index}/level`]: `${level}`,
      [`cpu/cpu0/cache/index${index}/type`]: type,
      [`cpu/cpu0/cache/index${index}/shared_cpu_list`]: cpus,
    });
    const topology = read({
      'cpu/cpu0/topology/thread_siblings_list': '0-1',
      'cpu/cpu1/online': '0',
      'cpu/cpu2/online': '1',
      'node/node0/cpulist': '0-7',
      ...cache(0, 2, 'Unified', '0-2'),
      ...cache(1, 3, 'Instruction', '0'),
    });
    expect(topology).toMatchObject({
      cpus: [0, 2],
      cores: [[0], [2]],
      nodes: [{ cpus: [0, 2] }],
      caches: [{ level: 2, cpus: [0, 2] }],
    });
  });
});
