import fc from 'fast-check';
import { expect, test } from 'vitest';
import type { Snapshot } from '../../src/index.js';
import { toMask } from '../../src/host/topology/cpu-set.js';
import { sum } from '../../src/util/collections.js';
import { seededRandom, shuffled } from '../../src/util/random.js';
import { MIB } from '../../src/util/units.js';
import { FakeHost, supervise, type FakeThread } from '../support/fake-host.js';
import { mapping, mebibytesOn, type FakeMapping } from '../support/fake-memory.js';
import { addRegisters, addSampler, trueLocality } from '../support/jobs.js';
import { machineOf, range } from '../support/machines.js';
import { PLUGINS } from '../support/policies.js';

const KINDS = {
  private: {},
  bound: { hasUserPolicy: true },
  hugetlb: { kind: 'hugetlb' },
  'shared by none': { kind: 'shared' },
  'shared with others': { kind: 'shared', isShared: true },
  pinned: { pinned: true },
  cold: { use: 0 },
  'half hot': { use: 0.5 },
} as const;

const anyArea = fc.record({
  kind: fc.oneof(
    fc.constant('private' as const),
    fc.constantFrom(...(Object.keys(KINDS) as (keyof typeof KINDS)[])),
  ),
  mebibytes: fc.constantFrom(24, 32, 48),
  /** Where it lies, if not with the thread that it is for. */
  node: fc
    .option(fc.nat(), { freq: 2, nil: undefined })
    .map((node) => (node! % 2 ? undefined : node && node >> 1)),
});

const anyJob = fc.record({
  shape: fc.constantFrom(
    [[2], [2], [2], [2]],
    [[4], [4]],
    [
      [2, 2],
      [2, 2],
    ],
    [[4], [2], [3]],
  ),
  processes: fc.array(
    fc.record({
      threads: fc.constantFrom(1, 1, 2, 3),
      skippedCpus: fc.constantFrom(0, 0, 1, 2),
      binding: fc.constantFrom('none', 'cpu', 'node'),
      misses: fc.constantFrom(0.1, 30, 30, 150),
      sharesData: fc.boolean(),
      hasGpu: fc.constantFrom(false, false, false, false, true),
      areas: fc.array(anyArea, { maxLength: 3 }),
    }),
    { minLength: 1, maxLength: 8, size: 'max' },
  ),
  freeMebibytes: fc.array(fc.constantFrom(-10, 40, 100, 1e6, 1e6), { minLength: 4, maxLength: 4 }),
  counters: fc.boolean(),
  samples: fc.constantFrom('none', 'precise', 'page-faults', 'registers', 'registers'),
  pin: fc.constantFrom('domain' as const, 'domain' as const, 'core' as const),
});

type Job = typeof anyJob extends fc.Arbitrary<infer T> ? T : never;

function start({ shape, processes, freeMebibytes, samples }: Job) {
  const host = Object.assign(new FakeHost(machineOf(shape as unknown as number[][])), {
    balancesDomains: true,
  });
  const { domains, domainOfCpu, mask: all } = host.current;
  const nodeOf = (cpu: number) => domainOfCpu.get(cpu)!.memoryNode;
  const cpusOn = (node: number) =>
    domains.flatMap(({ memoryNode, cpus }) => (memoryNode === node ? cpus : []));
  const used = new Map<FakeThread, FakeMapping[]>();
  let nextCpu = 0;
  for (const { threads, skippedCpus, binding, misses, sharesData, hasGpu, areas } of processes) {
    const cpus = range(threads, nextCpu).filter((cpu) => domainOfCpu.has(cpu));
    if (cpus.length === 0) break;
    nextCpu += threads + skippedCpus;
    const mappings = areas.map(({ kind, mebibytes, node }, index) =>
      mapping(mebibytes, (node ?? nodeOf(cpus[index % cpus.length]!)) % shape.length, KINDS[kind]),
    );
    const process = {
      id: host.nextId++,
      name: 'app',
      program: 'app',
      parentId: 1,
      mappings,
      gpus: hasGpu ? [0] : [],
    };
    cpus.forEach((cpu, own) => {
      const mask = { none: all, cpu: toMask([cpu]), node: toMask(cpusOn(nodeOf(cpu))) }[binding];
      const thread = host.spawn({ process, cpu, mask, misses, isFirst: own === 0 });
      used.set(
        thread,
        mappings.filter((_, index) => sharesData || index % cpus.length === own),
      );
    });
  }

  const areas = new Set(host.alive.flatMap(({ process }) => process.mappings));
  const heldOn = (node: number) => sum(areas, (area) => mebibytesOn(area, node));
  const sizes = freeMebibytes.map((free, node) => free + heldOn(node));
  host.memory.spareBytes = (node) => (sizes[node]! - heldOn(node)) * MIB;
  const uses = (thread: FakeThread) => used.get(thread)!;
  if (samples === 'registers') addRegisters(host, uses);
  else if (samples !== 'none') addSampler(host, samples === 'precise', uses);
  return { host, locality: () => trueLocality(host, uses) };
}

test.each([PLUGINS.dino, PLUGINS.traffic])(
  'under $name no job ends less local than it began, or with two threads on one CPU',
  async (plugin) => {
    await fc.assert(
      fc.asyncProperty(anyJob, async (job) => {
        const { host, locality } = start(job);
        const before = locality();
        const { of, supervisor } = supervise(host, { counters: job.counters, pin: job.pin }, plugin);
        await host.advance(60);
        expect(locality()).toBeGreaterThanOrEqual(before - 1e-9);
        expect(new Set(host.alive.map(({ cpu }) => cpu)).size).toBe(host.alive.length);
        expect(of('fault')).toEqual([]);
        // And it has settled.
        const pins = of('pin').length;
        await host.advance(20);
        expect(of('pin')).toHaveLength(pins);
        supervisor.stop();
      }),
    );
  },
  600_000,
);

test('nor under a plugin that shuffles the threads and knows nothing of memory', async () => {
  await fc.assert(
    fc.asyncProperty(anyJob, fc.nat(), fc.boolean(), async (job, seed, moveMemory) => {
      const { host, locality } = start(job);
      const before = locality();
      const cpus = shuffled([...host.current.domainOfCpu.values()], seededRandom(seed));
      const decide = ({ threads }: Snapshot) => ({
        placements: threads.map(({ id }) => ({
          thread: id,
          domain: cpus[host.alive.findIndex((thread) => thread.id === id)]!.id,
        })),
        moveMemory,
      });
      const { of } = supervise(
        host,
        { counters: job.counters },
        { apiVersion: 1, name: 'shuffle', create: () => ({ decide }) },
      );
      await host.advance(60);
      expect(locality()).toBeGreaterThanOrEqual(before - 1e-9);
      expect(of('fault')).toEqual([]);
    }),
    { numRuns: Math.ceil(fc.readConfigureGlobal().numRuns! / 3) },
  );
}, 600_000);
