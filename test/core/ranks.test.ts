import fc from 'fast-check';
import { describe, expect, test } from 'vitest';
import type { Rank } from '../../src/host/shares/rank.js';
import { countCpus, fromMask, toMask } from '../../src/host/topology/cpu-set.js';
import { FakeHost, supervise, type FakeThread } from '../support/fake-host.js';
import { mapping, mebibytesOn } from '../support/fake-memory.js';
import { machineOf, range } from '../support/machines.js';
import { listOf, rankOf } from '../support/ranks.js';

const masksOf = (threads: FakeThread[]) => threads.map(({ mask }) => listOf(mask));
const SHARES = { placement: 'shares' };

/** A host on which the processes that `start` makes are ranks. `addThreads` gives one more, which inherit its mask. */
function hostOf(shape?: number[][]) {
  const host = new FakeHost(shape && machineOf(shape));
  const ranks = new Map<object, Rank>();
  host.ranks = {
    inspect(process) {
      const cpus = fromMask(host.alive.find((thread) => thread.process === process)!.mask);
      return ranks.has(process)
        ? { rank: { ...ranks.get(process)!, cpus }, command: [process.name] }
        : undefined;
    },
  };
  function start(rank: Rank, traits: Parameters<FakeHost['spawn']>[0] = {}) {
    const thread = host.spawn({
      mask: toMask(rank.cpus),
      cpu: rank.cpus[0],
      load: 0,
      isFirst: true,
      ...traits,
    });
    ranks.set(thread.process, rank);
    return thread;
  }
  // Threads that are measured are the policy's to place.
  const addThreads = ({ process, mask, cpu }: FakeThread, count: number) =>
    range(count).map(() => host.spawn({ process, mask, cpu, misses: undefined }));
  return { host, start, addThreads };
}

const UNBOUND = range(4).map((localRank) => rankOf({ localRank, threads: 2 }));

describe('unbound ranks', () => {
  test('are moved to their nodes with what they have touched, and keep their masks', async () => {
    const { host, start } = hostOf();
    const { supervisor, summary } = supervise(host);
    supervisor.expectRanks();
    await host.advance(0.3);
    const firsts = UNBOUND.map((rank) => start(rank, { mappings: [mapping(32, 0)] }));
    await host.advance(0.4);
    expect(firsts.map(host.nodeOf)).toEqual([0, 1, 2, 3]);
    expect(masksOf(firsts)).toEqual(Array(4).fill('0-7'));
    expect(firsts.map(({ process }, node) => mebibytesOn(process.mappings[0]!, node))).toEqual([
      32, 32, 32, 32,
    ]);
    expect(summary()).toMatch(
      /left the 4 ranks of 2 threads unbound\n.*kept 4 unbound ranks on a NUMA node each/,
    );
  });

  test('are not touched while they may be loading libraries, which read the mask', async () => {
    const { host, start } = hostOf();
    UNBOUND.forEach((rank) => start(rank, { mappings: [mapping(8, 0)] }));
    supervise(host);
    await host.advance(10);
    expect(host.affinityCalls).toBe(0);
  });

  test('have their other threads pinned, and a first thread that strays is moved again', async () => {
    const { host, start, addThreads } = hostOf();
    const firsts = UNBOUND.map((rank) => start(rank, { load: 1, misses: undefined }));
    const others = firsts.slice(1).flatMap((first) => addThreads(first, 1));
    const { supervisor } = supervise(host);
    await host.advance(20);
    expect(masksOf(others)).toEqual(['2-3', '4-5', '6-7']);
    firsts[3]!.cpu = 0;
    await host.advance(1);
    expect([firsts.map(host.nodeOf), masksOf(firsts)]).toEqual([[0, 1, 2, 3], Array(4).fill('0-7')]);
    supervisor.stop();
    expect(masksOf(others)).toEqual(Array(3).fill('0-7'));
  });

  test('that fill every CPU are pinned from the first stray on, until a CPU is free', async () => {
    const { host, start, addThreads } = hostOf();
    const firsts = UNBOUND.map((rank) => start(rank, { load: 1, misses: undefined }));
    const others = firsts.flatMap((first) => addThreads(first, 1));
    supervise(host);
    const after = async (seconds: number) => (await host.advance(seconds), masksOf(firsts));
    expect(await after(20)).toEqual(Array(4).fill('0-7'));
    [firsts[0]!.cpu, firsts[3]!.cpu] = [firsts[3]!.cpu, firsts[0]!.cpu];
    expect(await after(1)).toEqual(['0-1', '2-3', '4-5', '6-7']);
    host.kill(others[0]!);
    expect(await after(2)).toEqual(Array(4).fill('0-7'));
  });

  test('leave the whole machine to a lone worker', async () => {
    const { host, start, addThreads } = hostOf();
    host.balancesDomains = true;
    const [, worker] = range(2).map((localRank) => start(rankOf({ localRank, localRanks: 4 })));
    const pool = addThreads(worker!, 8);
    supervise(host);
    await host.advance(20);
    expect(new Set(pool.map(({ cpu }) => cpu)).size).toBe(8);
  });

  test('are not taken from much memory that they have touched', async () => {
    const { host, start } = hostOf();
    const firsts = UNBOUND.slice(0, 2).map((rank) =>
      start(rank, { load: 1, misses: undefined, mappings: [mapping(512, 0)] }),
    );
    supervise(host);
    await host.advance(20);
    expect(firsts.map(host.nodeOf)).toEqual([0, 0]);
  });

  test.each([
    { placement: 'launcher' },
    { dryRun: true },
    { respectBindings: true },
    { policy: 'none' },
    { leaveAlone: ['app'] },
    { ...SHARES, dryRun: true },
  ] as const)('are left as they are under %j', async (settings) => {
    const { host, start } = hostOf();
    UNBOUND.forEach((rank) => start(rank, { mappings: [mapping(64, 0)] }));
    supervise(host, settings);
    await host.advance(5);
    expect(host.affinityCalls).toBe(0);
  });
});

test('by default, while the kernel moves none, no first thread is ever seen with fewer CPUs than it began with, and all masks go back', () =>
  fc.assert(
    fc.asyncProperty(
      fc.record({
        localRanks: fc.integer({ min: 1, max: 9 }),
        width: fc.constantFrom(1, 2, 4, 8),
        threads: fc.option(fc.integer({ min: 1, max: 4 }), { nil: undefined }),
        started: fc.integer({ min: 0, max: 3 }),
        misses: fc.constantFrom(undefined, 0.1, 30),
      }),
      async ({ localRanks, width, threads, started, misses }) => {
        const { host, start, addThreads } = hostOf();
        const firsts = range(localRanks).map((localRank) =>
          start(rankOf({ localRank, localRanks, threads, cpus: range(width, (localRank * width) % 8) }), {
            load: 1,
            misses: localRank % 2 ? 0.1 : misses,
            mappings: [mapping(32, 0)],
          }),
        );
        firsts.forEach((first) => addThreads(first, started));
        const before = masksOf(host.alive);
        const { supervisor } = supervise(host);
        for (let step = 0; step < 30; step++) {
          await host.advance(0.3);
          expect(Math.min(...firsts.map(({ mask }) => countCpus(mask)))).toBeGreaterThanOrEqual(width);
        }
        supervisor.stop();
        expect(masksOf(host.alive)).toEqual(before);
      },
    ),
    { numRuns: fc.readConfigureGlobal().numRuns! / 5 },
  ));

describe('under --placement shares, ranks that did not start in them', () => {
  test('get them when they are seen, with what they have touched, and keep them after supervision', async () => {
    const { host, start } = hostOf();
    const firsts = UNBOUND.map((rank) => start(rank, { mappings: [mapping(32, 0)] }));
    const { supervisor, summary } = supervise(host, SHARES);
    await host.advance(1);
    supervisor.stop();
    expect(masksOf(firsts)).toEqual(['0-1', '2-3', '4-5', '6-7']);
    expect(firsts.map(({ process }, node) => mebibytesOn(process.mappings[0]!, node))).toEqual([
      32, 32, 32, 32,
    ]);
    expect(summary()).toMatch(/gave each rank 2 CPUs, but only once it saw the program/);
  });

  test('are not taken from much memory that they have touched', async () => {
    const { host, start } = hostOf();
    const firsts = UNBOUND.slice(0, 2).map((rank) => start(rank, { mappings: [mapping(512, 0)] }));
    supervise(host, SHARES);
    await host.advance(5);
    expect(masksOf(firsts)).toEqual(['0-1', '0-7']);
  });

  test.each([
    ['gets its share at once', range(8), '2-3'],
    ['keeps a binding that the script gave it', [7], '7'],
  ])("a wrapper script's program %s", async (_, cpus, mask) => {
    const { host, start } = hostOf();
    const { supervisor } = supervise(host, SHARES);
    const rank = rankOf({ localRank: 1, threads: 2, isScript: true, asksShare: true });
    const script = start(rank);
    supervisor.addRank({ pid: script.id, rank });
    await host.advance(0.1);
    const program = start({ ...rank, cpus, isScript: false }, { parentId: script.id });
    await host.advance(0.05);
    expect(masksOf([script, program])).toEqual(['0-7', mask]);
  });
});

test.each([
  ['a share', SHARES, {}],
  ['a node', {}, {}],
  ['more CPUs', {}, { cpus: [0], localRanks: 1 }],
])(
  'where the kernel refuses a rank %s, no page moves and the summary claims nothing',
  async (_, settings, traits) => {
    const { host, start } = hostOf();
    host.affinityFailure = { failed: 'refused' };
    start(rankOf({ localRank: 'cpus' in traits ? 0 : 3, threads: 2, ...traits }), {
      mappings: [mapping(64, 0)],
    });
    const { summary, state } = supervise(host, settings);
    await host.advance(10);
    expect([host.affinityCalls > 0, state.movedBytes]).toEqual([true, 0]);
    expect(summary()).toMatch(/^nothing was changed[^]*the kernel refused/m);
  },
);

describe('a rank that Open MPI has bound to one core', () => {
  const starved = (traits = {}) =>
    rankOf({ localRanks: 1, threads: 2, cpus: [0], allocation: { cpus: [0, 1] }, ...traits });

  test('gets idle CPUs for the threads that it was told to start, before any has waited', async () => {
    const { host, start } = hostOf([[2]]);
    const first = start(starved());
    const { supervisor, summary } = supervise(host, { quiet: true });
    await host.advance(0.15);
    expect(masksOf([first])).toEqual(['0-1']);
    expect(summary()).toMatch(/had bound the rank of 2 threads to one core\n.*gave 1 rank more CPUs/);
    supervisor.stop();
    expect(masksOf([first])).toEqual(['0']);
  });

  test('gets none that another program keeps busy, and gives back one that another comes to need', async () => {
    const { host, start, addThreads } = hostOf([[2]]);
    const threads = addThreads(start(starved()), 2);
    let others = [{ mask: 2n }];
    host.others = () => others;
    const { summary } = supervise(host);
    const after = async (seconds: number) => (await host.advance(seconds), masksOf(threads));
    expect([await after(10), host.affinityCalls]).toEqual([['0', '0'], 0]);
    others = [];
    expect(await after(4)).toEqual(['0-1', '0-1']);
    others = [{ mask: 2n }];
    expect(await after(4)).toEqual(['0', '0']);
    expect(summary()).toMatch(/more CPUs while others did not need them/);
  });

  test('keeps a binding that the user chose', async () => {
    const { host, start, addThreads } = hostOf([[2]]);
    addThreads(start(starved({ boundBy: '--bind-to' })), 2);
    supervise(host);
    await host.advance(10);
    expect(host.affinityCalls).toBe(0);
  });

  test('goes to its own node, where two ranks were bound to the first cores', async () => {
    const { host, start } = hostOf([[4], [4]]);
    const firsts = range(2).map((localRank) =>
      start(rankOf({ localRank, localRanks: 2, threads: 4, cpus: [localRank] })),
    );
    supervise(host);
    await host.advance(1);
    expect(masksOf(firsts)).toEqual(['0-3', '4-7']);
  });

  test('in each of four jobs that start together, ends with a CPU for each thread', async () => {
    const { host, start, addThreads } = hostOf([[8]]);
    const jobs = range(4).map(() => {
      const first = start(starved({ allocation: { cpus: range(8) } }), { load: 1, misses: undefined });
      return [first, ...addThreads(first, 1)];
    });
    for (const own of jobs) supervise(Object.create(host, { threads: { value: () => own } }));
    await host.advance(10);
    expect(new Set(host.alive.map(({ cpu }) => cpu)).size).toBe(8);
  });
});

describe('on one domain, a rank with more threads than its binding has CPUs', () => {
  async function run(loads: number[], settings = {}) {
    const { host, start, addThreads } = hostOf([[8]]);
    const firsts = loads.map((threads, localRank) => {
      const first = start(rankOf({ localRank, cpus: range(2, 2 * localRank) }));
      addThreads(first, threads);
      return first;
    });
    const run = supervise(host, settings);
    await host.advance(10);
    return { host, firsts, ...run };
  }

  test.each([{}, { quiet: true }])('borrows the idle ones (%j)', async (settings) => {
    const { firsts, summary } = await run([4, 2, 0, 0], settings);
    expect(masksOf(firsts)).toEqual(['0-1,4-7', '2-3', '4-5', '6-7']);
    expect(summary()).toMatch(/^action: .*gave 1 rank more CPUs/m);
  });

  test('takes none that is busy', async () => expect((await run([4, 2, 2, 2])).host.affinityCalls).toBe(0));
});

test.each([
  ['is not widened to another node whose rank starts late', 3, '0-1'],
  ['is widened to another node that stays idle', 20, '0-3'],
])('a binding %s', async (_, idleSeconds, mask) => {
  const { host, start, addThreads } = hostOf([[2], [2]]);
  const [early] = range(2).map((localRank) =>
    start(
      rankOf({ localRank, localRanks: 2, allocation: { cpus: range(4) }, cpus: range(2, 2 * localRank) }),
    ),
  );
  addThreads(early!, 3);
  supervise(host);
  await host.advance(idleSeconds);
  expect(masksOf([early!])).toEqual([mask]);
});
