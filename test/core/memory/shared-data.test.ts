// Shared data in the real loop: how it is found, what the filter allows, and how it moves.
import fc from 'fast-check';
import { describe, expect, test } from 'vitest';
import type { JobThread } from '../../../src/host/job.js';
import type { Plugin, Snapshot } from '../../../src/index.js';
import { sharedExtents } from '../../../src/core/memory/sharing.js';
import { toMask } from '../../../src/host/topology/cpu-set.js';
import { sum } from '../../../src/util/collections.js';
import { seededRandom } from '../../../src/util/random.js';
import { MIB } from '../../../src/util/units.js';
import { FakeHost, supervise, type FakeThread } from '../../support/fake-host.js';
import { mapping, mebibytesOn, type FakeMapping } from '../../support/fake-memory.js';
import { addRegisters, addSampler, trueLocality } from '../../support/jobs.js';
import { machineOf, range } from '../../support/machines.js';
import { PLUGINS } from '../../support/policies.js';

function team(host: FakeHost, cpus: number[], mappings: FakeMapping[], gpus?: number[]) {
  const process = { id: host.nextId++, name: 'app', program: 'app', parentId: 1, mappings, gpus };
  return cpus.map((cpu) => host.spawn({ process, cpu, mask: toMask([cpu]), misses: 30 }));
}
const spreadOf = (area: FakeMapping) => range(4).map((node) => mebibytesOn(area, node));

/** Leaves the threads, and puts all shared data on these nodes. */
const placing = (nodes: unknown, seen: Snapshot[] = [], moveMemory = true): Plugin => ({
  apiVersion: 1,
  name: 'placing',
  create: () => ({
    decide: (snapshot) => {
      seen.push(structuredClone(snapshot));
      return {
        placements: snapshot.threads.map(({ id, domain }) => ({ thread: id, domain })),
        moveMemory,
        sharedData: snapshot.sharedData!.map(({ id }) => ({ id, nodes: nodes as number[] })),
      };
    },
  }),
});

test('samples show a table between private parts of the same mapping, and private parts alone show none', () =>
  fc.assert(
    fc.property(
      fc.integer({ min: 2, max: 32 }),
      fc.constantFrom(0, 0.3, 0.6, 0.9),
      fc.nat(),
      (count, share, seed) => {
        const random = seededRandom(seed);
        const samples = range(count).flatMap((id) => {
          const [thread, part] = [{ id } as JobThread, id < count / 2 ? id - count : id];
          return range(256).map(() => ({
            thread,
            address: ((random() < share ? 0 : part) + random()) * 64 * MIB,
          }));
        });
        const extents = sharedExtents(samples.sort((a, b) => a.address - b.address));
        const spans = extents.map((some) =>
          [some[0]!.address, some.at(-1)!.address].map((at) => at / 64 / MIB),
        );
        expect(sum(spans, ([from, to]) => to! - from!)).toBeCloseTo(share > 0 ? 1 : 0, 0.5);
        for (const [from, to] of spans) expect(from! > -0.05 && to! < 1.05).toBe(true);
      },
    ),
  ));

describe('under traffic', () => {
  test.each([
    ['register samples', true],
    ['register samples', false],
    ['PEBS', true],
  ])(
    'with %s, a table that eight threads read is interleaved once (huge pages: %s)',
    async (source, huge) => {
      const [host, table] = [new FakeHost(), mapping(64, 0, { huge })];
      team(host, range(8), [table]);
      if (source === 'PEBS') addSampler(host, true);
      else addRegisters(host);
      const { of, summary } = supervise(host, { counters: source === 'PEBS' }, PLUGINS.traffic);
      await host.advance(20);
      for (const mebibytes of spreadOf(table)) expect(mebibytes).toBeCloseTo(16, -0.5);
      expect(sum(of('pages'), ({ bytes }) => bytes)).toBeLessThanOrEqual(48 * MIB);
      expect(summary()).toMatch(
        /6\d MiB that 8 threads of app share were interleaved over nodes 0-3: spreads its load, expected/,
      );
      const calls = host.memory.moveCalls.length;
      await host.advance(120);
      expect(host.memory.moveCalls).toHaveLength(calls);
      expect(of('pin')).toEqual([]);
    },
  );

  test('private parts in the same mapping stay with their threads', async () => {
    const [host, area, random] = [new FakeHost(), mapping(64 + 8 * 32, 0), seededRandom(1)];
    const threads = team(host, range(8), [area]);
    for (const id of range(8)) area.pages.fill(id >> 1, (64 + 32 * id) * 256, (96 + 32 * id) * 256);
    const offsetOf = (thread: FakeThread) =>
      random() < 0.7 ? 64 * random() : 64 + 32 * (threads.indexOf(thread) + random());
    addRegisters(host, undefined, (thread) => area.start + Math.floor(offsetOf(thread) * MIB));
    supervise(host, { counters: false }, PLUGINS.traffic);
    await host.advance(30);
    for (const mebibytes of spreadOf(area)) expect(mebibytes).toBeCloseTo(16 + 64, -0.7);
  });

  test('sharers that fit one node come together there, with their data', async () => {
    const host = new FakeHost(machineOf([[4], [4]]));
    const threads = team(host, [0, 4, 5], [mapping(64, 0)]);
    addRegisters(host);
    const { of } = supervise(host, { counters: false }, PLUGINS.traffic);
    await host.advance(30);
    expect(new Set(threads.map(host.domainOf)).size).toBe(1);
    expect(trueLocality(host)).toBe(1);
    expect(of('decline')).toEqual([]);
  });

  test('what the kernel keeps undoing is done ever more seldom', async () => {
    const [host, table] = [new FakeHost(), mapping(64, 0)];
    host.kernelBalances = true;
    team(host, range(8), [table]);
    addRegisters(host);
    const { of } = supervise(host, { counters: false }, PLUGINS.traffic);
    for (let second = 0; second < 600; second += 10) {
      await host.advance(10);
      table.pages.fill(0);
    }
    expect(sum(of('pages'), ({ bytes }) => bytes)).toBeLessThanOrEqual(4 * 48 * MIB);
  });

  test('a dry run says what it would do', async () => {
    const [host, table] = [new FakeHost(), mapping(64, 0)];
    team(host, range(8), [table]);
    addRegisters(host);
    const { of, summary } = supervise(host, { counters: false, dryRun: true }, PLUGINS.traffic);
    await host.advance(60);
    expect(of('pages').map(({ node }) => node)).toEqual([1, 2, 3]);
    expect(summary()).toContain('would be interleaved over nodes 0-3');
    expect(host.memory.moveCalls).toEqual([]);
  });
});

describe('a plugin', () => {
  async function run(
    plugin: Plugin,
    cpus: number[],
    table = mapping(64, 0),
    prepare?: (host: FakeHost) => void,
  ) {
    const host = new FakeHost();
    team(host, cpus, [table]);
    addRegisters(host);
    prepare?.(host);
    const { summary, of } = supervise(host, { counters: false }, plugin);
    await host.advance(20);
    return { text: summary(), faults: of('fault').map(({ text }) => text), spread: spreadOf(table) };
  }

  test('is told of nodes, caches, traffic and shared data, in plain data', async () => {
    const seen: Snapshot[] = [];
    await run(placing([0], seen), [0, 2]);
    const { nodes, domains, threads, sharedData, moveBytesPerSecond } = seen.at(-1)!;
    expect(nodes![1]).toEqual({ id: 1, distances: { 0: 20, 1: 10, 2: 20, 3: 20 }, freeBytes: Infinity });
    expect([domains[0]!.cacheBytes, moveBytesPerSecond]).toEqual([4 * MIB, 3.3e9]);
    expect(threads[1]).toMatchObject({
      trafficByNode: { 0: 1 },
      movableBytes: 32 * MIB,
      devices: [],
      gatherDomains: [0, 1, 2, 3],
    });
    expect(sharedData).toEqual([
      {
        id: threads[0]!.id,
        process: threads[0]!.process,
        users: expect.arrayContaining(threads.map(({ id }) => ({ thread: id, share: expect.closeTo(1, 1) }))),
        bytes: expect.closeTo(64 * MIB, -6.7),
        trafficByNode: { 0: 1 },
        isMovable: true,
      },
    ]);
  });

  test('can put shared data on one node', async () =>
    expect((await run(placing([1]), [0, 2, 3])).spread[1]).toBeGreaterThanOrEqual(62));

  test.each([
    ['a node where no thread uses it', placing([0, 3]), {}, Infinity],
    ['fewer of the accesses to it would be local', placing([1]), {}, Infinity],
    ['its pages cannot move', placing([0, 1]), { hasUserPolicy: true }, Infinity],
    ['no room', placing([0, 1]), {}, 10 * MIB],
    ['does not set moveMemory', placing([0, 1], [], false), {}, Infinity],
  ])('is declined with "%s"', async (why, plugin, traits, spare) => {
    const { text, spread, faults } = await run(plugin, [0, 1, 2], mapping(64, 0, traits), (host) => {
      host.memory.spare = spare;
      for (const thread of host.alive) thread.mask = toMask([thread.cpu]);
    });
    expect(text).toMatch(new RegExp(`the shared data of app was left in place: .*${why}`));
    expect([spread, faults]).toEqual([[64, 0, 0, 0], []]);
  });

  test.each([[[]], [[9]], ['0-3'], [undefined]])('that gives the nodes as %j is dropped', async (nodes) =>
    expect((await run(placing(nodes), [0, 2])).faults).toEqual([
      expect.stringContaining('must go to a list of the nodes 0, 1, 2, 3'),
    ]),
  );
});
