import { readdirSync, statSync } from 'node:fs';
import { describe, expect, test } from 'vitest';
import { sum } from '../../../src/util/collections.js';
import { DEFAULTS } from '../../../src/core/settings/options.js';
import type { Plugin } from '../../../src/index.js';
import { MACHINES } from '../../../src/tools/simulator/machines.js';
import { replayOf } from '../../../src/tools/simulator/replay.js';
import { simulate } from '../../../src/tools/simulator/simulate.js';
import { MPI_PROGRAMS, PROGRAMS, tracesOf } from '../../../src/tools/simulator/traces.js';
import type { ProcessPlan, Workload } from '../../../src/tools/simulator/workload.js';
import { FakeHost } from '../../support/fake-host.js';
import { mapping } from '../../support/fake-memory.js';
import { range } from '../../support/machines.js';
import { deciderOf, PLUGINS } from '../../support/policies.js';
import { root } from '../../support/project.js';
import { record } from '../../support/recordings.js';
import { REFERENCE } from '../../support/section-two.js';

const MIB = 2 ** 20;
const simulated = MACHINES.opteron();

/** A minute's work at one instruction a cycle, on 32 MiB. */
const processOf = (curve: number[], domain?: number, node?: number): ProcessPlan => ({
  name: 'app',
  bytes: 32 * MIB,
  memoryShares: node === undefined ? undefined : new Map([[node, 1]]),
  threads: [
    {
      domain,
      phases: [{ instructions: 60 * 2.3e9, curve, footprintBytes: 32 * MIB }],
      uses: [{ offsetBytes: 0, bytes: 32 * MIB, share: 1 }],
    },
  ],
});

const run = (processes: ProcessPlan[], plugin?: Plugin, seed = 1, kind: Workload['kind'] = 'once') =>
  simulate(
    { workload: { name: '', kind, hasCounters: true, hasSamples: true, processes }, simulated, seed },
    DEFAULTS,
    plugin && deciderOf(plugin),
  );

const NO_MISSES = [0, 0, 0, 0];

test('alone, a thread takes the time of its instructions and its misses', async () => {
  const [plain, missing] = [await run([processOf(NO_MISSES)]), await run([processOf([10, 10, 10, 10])])];
  expect(plain.modelledSeconds).toBeCloseTo(60, 0);
  expect(missing.modelledSeconds).toBeCloseTo(60 * (1 + 2.3e9 * 0.01 * 40e-9), 0);
});

test('with twice as many threads as cores, all take twice as long', async () => {
  expect((await run(range(32).map(() => processOf(NO_MISSES)))).modelledSeconds).toBeCloseTo(120, 0);
});

describe('four devils that start in one domain', () => {
  const packed = range(4).map(() => processOf(REFERENCE.devil, 0));

  test('dino moves three, and their memory once', async () => {
    const [baseline, dino, apart] = [
      await run(packed),
      await run(packed, PLUGINS.dino),
      await run(range(4).map((domain) => processOf(REFERENCE.devil, domain))),
    ];
    expect(baseline).toMatchObject({ threadMigrations: 0, pagesMoved: 0, locality: 1 });
    expect(dino).toMatchObject({ threadMigrations: 3, pagesMoved: (3 * 32 * MIB) / 4096, fault: null });
    expect(dino.modelledSeconds).toBeGreaterThan(apart.modelledSeconds);
    expect(dino.modelledSeconds).toBeLessThan(1.02 * apart.modelledSeconds);
  });

  test('di-plain leaves the memory behind', async () => {
    const { pagesMoved, locality } = await run(packed, PLUGINS['di-plain']);
    expect([pagesMoved, locality < 0.4]).toEqual([0, true]);
  });

  test('a plugin that throws is dropped, and the job runs to its end', async () => {
    const broken: Plugin = {
      apiVersion: 1,
      name: 'broken',
      create: () => ({ decide: () => JSON.parse('') }),
    };
    expect(await run(packed, broken)).toMatchObject({
      fault: expect.stringContaining('dropped the policy'),
      modelledSeconds: expect.closeTo((await run(packed)).modelledSeconds, 0),
    });
  });
});

describe('with a kernel that balances, and lets threads wander', () => {
  const stranded = range(16).map((index) => processOf(REFERENCE.devil, index >> 2, 0));
  const workload = {
    name: '',
    kind: 'once',
    hasCounters: true,
    hasSamples: true,
    processes: stranded,
  } as const;
  const under = (plugin?: Plugin) =>
    simulate({ workload, simulated, seed: 1, hasKernel: true }, DEFAULTS, plugin && deciderOf(plugin));

  test('stranded memory comes to its threads without dino, and again whenever one wanders', async () => {
    const { locality, threadMigrations, pagesMoved } = await under();
    expect(locality).toBeGreaterThan(0.9);
    expect(threadMigrations).toBeGreaterThan(0);
    expect(pagesMoved * 4096).toBeGreaterThan(12 * 32 * MIB);
  });

  test('under dino the job is no slower, and less memory moves', async () => {
    const [alone, managed] = [await under(), await under(PLUGINS.dino)];
    expect(managed.modelledSeconds).toBeLessThanOrEqual(alone.modelledSeconds);
    expect(managed.pagesMoved).toBeLessThan(alone.pagesMoved);
  });
});

test('ranks in lockstep go at the pace of the slowest', async () => {
  const ranks = [processOf(REFERENCE.devil, 0), processOf(NO_MISSES, 1)];
  expect((await run(ranks, undefined, 1, 'lockstep')).modelledSeconds).toBeCloseTo(
    (await run(ranks.slice(0, 1))).modelledSeconds,
    0,
  );
});

test('in a mix each program is restarted, and its own time counts', async () => {
  const { programs, simulatedSeconds } = await run(
    [{ ...processOf(NO_MISSES), name: 'quick' }, processOf([10, 10, 10, 10])],
    undefined,
    1,
    'mix',
  );
  expect(programs.map(({ modelledSeconds }) => Math.round(modelledSeconds))).toEqual([60, 115]);
  expect(simulatedSeconds).toBeCloseTo(3 * programs[1]!.modelledSeconds, 0);
});

test('without counters, register samples find the hungry and bring their memory home', async () => {
  const processes = range(8).map((index) =>
    processOf(index < 4 ? [60, 60, 60, 60] : NO_MISSES, index >> 2, 0),
  );
  const workload = { name: '', kind: 'once', hasCounters: false, hasSamples: false, processes } as const;
  const settings = { ...DEFAULTS, addressSource: 'registers' } as const;
  const outcome = await simulate({ workload, simulated, seed: 1 }, settings, deciderOf(PLUGINS.dino));
  expect(outcome.threadMigrations).toBeGreaterThanOrEqual(3);
  expect(outcome.locality).toBeGreaterThan(0.95);
});

test('the same seed gives the same result, and another seed another', async () => {
  const mixed = range(16).map((index) => processOf(index % 3 ? REFERENCE.turtle : REFERENCE['soft devil']));
  const [first, again, other] = [
    await run(mixed, PLUGINS.dino, 5),
    await run(mixed, PLUGINS.dino, 5),
    await run(mixed, PLUGINS.dino, 7),
  ];
  expect(again).toEqual(first);
  expect(other).not.toEqual(first);
});

test('a recording under none replays under dino with the moves that dino makes of the same job', async () => {
  const recordUnder = (policy: string) => {
    const host = new FakeHost();
    for (const cpu of range(8))
      host.spawn({ cpu, misses: cpu < 4 ? 30 : 0.01, mappings: cpu < 4 ? [mapping(16, cpu >> 1)] : [] });
    return record(host, () => host.advance(30), { policy });
  };
  const [observed, managed] = [await recordUnder('none'), await recordUnder('dino')];
  const replayed = await simulate(
    { ...(await replayOf(observed.file, undefined)), seed: 1 },
    DEFAULTS,
    deciderOf(PLUGINS.dino),
  );
  expect(replayed.threadMigrations).toBe(managed.of('pin').filter(({ from, to }) => from !== to).length);
  expect(replayed.pagesMoved * 4096).toBe(sum(managed.of('pages'), ({ bytes }) => bytes));
});

test('the traces are whole, cover the classes, and fit in 2 MB', () => {
  const directory = `${root}/src/tools/simulator/traces`;
  expect(sum(readdirSync(directory), (name) => statSync(`${directory}/${name}`).size)).toBeLessThan(2e6);
  const traces = [...PROGRAMS, ...MPI_PROGRAMS].flatMap(tracesOf);
  for (const { pages, missed } of traces)
    expect(missed.every((page) => page >= 0 && page < pages)).toBe(true);
  const rates = traces.flatMap(({ windows }) => windows.map(([, misses]) => misses!));
  expect([
    Math.min(...rates) < 2,
    rates.some((rate) => rate > 15 && rate < 100),
    Math.max(...rates) > 100,
  ]).toEqual([true, true, true]);
});
