import { describe, expect, test } from 'vitest';
import type { Rank } from '../../src/shares/rank.js';
import { fromMask, toMask } from '../../src/topology/cpu-set.js';
import { FakeHost, supervise, type FakeThread } from '../support/fake-host.js';
import { mapping, mebibytesOn } from '../support/fake-memory.js';
import { machineOf, range } from '../support/machines.js';
import { listOf, rankOf } from '../support/ranks.js';

const masksOf = (threads: FakeThread[]) => threads.map(({ mask }) => listOf(mask));

/** A host on which the processes that `start` makes are ranks. */
function hostOf(shape?: number[][]) {
  const host = new FakeHost(shape && machineOf(shape));
  const ranks = new Map<object, Rank>();
  host.ranks = {
    hearReports: () => {},
    inspect(process) {
      const cpus = fromMask(host.alive.find((thread) => thread.process === process)!.mask);
      return ranks.has(process)
        ? { rank: { ...ranks.get(process)!, cpus }, command: [process.name] }
        : undefined;
    },
  };
  function start(rank: Rank, traits: Parameters<FakeHost['spawn']>[0] = {}) {
    const thread = host.spawn({ mask: toMask(rank.cpus), cpu: rank.cpus[0], load: 0, ...traits });
    ranks.set(thread.process, rank);
    return thread;
  }
  return { host, start };
}

describe('ranks that dino could not reach first', () => {
  const unbound = range(4).map((localRank) => rankOf({ localRank, threads: 2 }));

  test('get their shares when they are seen, keep them after supervision, and are told so', async () => {
    const { host, start } = hostOf();
    const threads = unbound.map((rank) => start(rank));
    const { supervisor, summary } = supervise(host);
    await host.advance(1);
    supervisor.stop();
    expect(masksOf(threads)).toEqual(['0-1', '2-3', '4-5', '6-7']);
    expect(summary()).toMatch(/gave each rank 2 CPUs, but only once it saw the program/);
  });

  test('take along what they have touched, though they are never busy or measured', async () => {
    const { host, start } = hostOf();
    const areas = unbound.map((rank) => start(rank, { mappings: [mapping(32, 0)] }).process.mappings[0]!);
    supervise(host);
    await host.advance(1);
    expect(areas.map(mebibytesOn)).toEqual([32, 32, 32, 32]);
  });

  test('are not taken from much memory that they have touched', async () => {
    const { host, start } = hostOf();
    const threads = unbound.slice(0, 2).map((rank) => start(rank, { mappings: [mapping(512, 0)] }));
    supervise(host);
    await host.advance(5);
    expect(masksOf(threads)).toEqual(['0-1', '0-7']);
  });

  test.each([
    { placement: 'launcher' },
    { dryRun: true },
    { respectBindings: true },
    { policy: 'none' },
    { leaveAlone: ['app'] },
  ] as const)('are left as they are under %j', async (settings) => {
    const { host, start } = hostOf();
    unbound.forEach((rank) => start(rank));
    supervise(host, settings);
    await host.advance(5);
    expect(host.affinityCalls).toBe(0);
  });
});

test.each([
  ['gets its share within a glance', range(8), '2-3'],
  ['keeps a binding that the script gave it', [7], '7'],
])("a wrapper script's program %s", async (_, cpus, mask) => {
  const { host, start } = hostOf();
  const { supervisor } = supervise(host);
  const rank = rankOf({ localRank: 1, threads: 2, isWrapper: true });
  const script = start(rank);
  supervisor.addRank({ pid: script.id, rank });
  await host.advance(0.1);
  const program = start({ ...rank, cpus, isWrapper: false }, { parentId: script.id });
  await host.advance(0.05);
  expect(masksOf([script, program])).toEqual(['0-7', mask]);
});

test.each([
  ['go to their nodes', [[4], [4]], ['0-3', '0-3', '4-7', '4-7']],
  ['stay so on one node', [[4, 4]], ['0-7', '0-7', '0-7', '0-7']],
])('ranks that the user starts unbound %s', async (_, shape, masks) => {
  const { host, start } = hostOf(shape);
  const { supervisor } = supervise(host);
  const threads = range(4).map((localRank) => {
    const rank = rankOf({ localRank, threads: 2, boundBy: '--bind-to' });
    const thread = start(rank);
    supervisor.addRank({ pid: thread.id, rank });
    return thread;
  });
  await host.advance(0.05);
  expect(masksOf(threads)).toEqual(masks);
});

describe('on one domain, a rank with more threads than its share has CPUs', () => {
  async function run(loads: number[], traits: Partial<Rank> = {}, settings = {}) {
    const { host, start } = hostOf([[8]]);
    const { supervisor, summary } = supervise(host, settings);
    const mains = loads.map((threads, localRank) => {
      const rank = rankOf({ localRank, ...traits });
      const main = start({ ...rank, cpus: range(2, 2 * localRank) });
      supervisor.addRank({ pid: main.id, rank });
      range(threads).forEach(() => host.spawn({ process: main.process, mask: main.mask, cpu: main.cpu }));
      return main;
    });
    await host.advance(10);
    return { host, mains, supervisor, summary };
  }

  test.each([{}, { quiet: true }])(
    'takes as many idle CPUs as it waits for, for good (%j)',
    async (settings) => {
      const { host, mains, supervisor, summary } = await run([4, 2, 0, 0], {}, settings);
      const first = () => host.alive.filter(({ process }) => process === mains[0]!.process);
      expect(masksOf(mains)).toEqual(['0-1,4-5', '2-3', '4-5', '6-7']);
      expect(summary()).toMatch(/^action: .*gave 1 rank more CPUs/m);
      for (const thread of first()) thread.load = 0;
      await host.advance(30);
      supervisor.stop();
      expect(new Set(masksOf(first()))).toEqual(new Set(['0-1,4-5']));
    },
  );

  test('takes none that is busy', async () => expect((await run([4, 2, 2, 2])).host.affinityCalls).toBe(0));

  test('does not take the one that another has just taken', async () =>
    expect(masksOf((await run([3, 3, 2, 0])).mains)).toEqual(['0-1,6', '2-3,7', '4-5', '6-7']));

  test('keeps a binding that the user chose', async () =>
    expect((await run([4, 0, 0, 0], { cpus: [0, 1], boundBy: '--bind-to' })).host.affinityCalls).toBe(0));
});

test.each([
  ['is not widened to another node whose rank starts late', 3, '0-1'],
  ['is widened to another node that stays idle', 20, '0-2'],
])('a share %s', async (_, idleSeconds, mask) => {
  const { host, start } = hostOf([[2], [2]]);
  const { supervisor } = supervise(host);
  const [early, late] = range(2).map((localRank) => {
    const rank = rankOf({ localRank, localRanks: 2, allocation: { cpus: range(4) } });
    const main = start({ ...rank, cpus: range(2, 2 * localRank) });
    supervisor.addRank({ pid: main.id, rank });
    return main;
  });
  // Threads that are measured are the policy's to help.
  const startThreads = ({ process, mask, cpu }: FakeThread, count: number) =>
    range(count).forEach(() => host.spawn({ process, mask, cpu, misses: undefined }));
  startThreads(early!, 3);
  await host.advance(idleSeconds);
  startThreads(late!, 2);
  await host.advance(10);
  expect(masksOf([early!])).toEqual([mask]);
});
