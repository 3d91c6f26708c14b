import fc from 'fast-check';
import { expect, test } from 'vitest';
import { rankLine } from '../../../src/output/recording/recorder.js';
import { describeRemedy } from '../../../src/output/report/findings/finding.js';
import { describeShares, findingsOfRanks } from '../../../src/output/report/findings/of-ranks.js';
import { drawShares } from '../../../src/output/report/live.js';
import { DIALECTS } from '../../../src/host/shares/launchers.js';
import type { Rank } from '../../../src/host/shares/rank.js';
import { judgeRank, startMaskOf } from '../../../src/host/shares/verdict.js';
import { countCpus, toMask } from '../../../src/host/topology/cpu-set.js';
import { machineOf, range, topologyOf } from '../../support/machines.js';
import { listOf, rankOf as plainRankOf } from '../../support/ranks.js';

/** Under --placement shares. */
const rankOf: typeof plainRankOf = (traits) => plainRankOf({ asksShare: true, ...traits });

const TOPOLOGY = topologyOf([[4], [4]]);
const judge = (rank: Rank) => judgeRank(rank, TOPOLOGY);
/** The problem, what dino did, and the remedy. */
function lineOf(rank: Rank, when: 'before' | 'after' = 'before') {
  const lines = [rankLine({ type: 'rank', pid: 1, rank, verdict: judge(rank), when })];
  const [finding] = findingsOfRanks(lines, 2);
  return finding && [finding.what, ...describeShares(lines), describeRemedy(finding.remedy)].join('; ');
}

test.each([
  [
    { localRanks: 1, threads: 8, cpus: [0] },
    '0-7',
    'mpirun had bound the rank of 8 threads to one core; dino gave the rank 8 CPUs; bind with --map-by slot:PE=8 --bind-to core',
  ],
  [
    { threads: 2 },
    '0-1',
    'mpirun had left the 4 ranks of 2 threads unbound; dino gave each rank 2 CPUs; bind with --map-by slot:PE=2 --bind-to core',
  ],
  [
    {},
    '0-1',
    'the 4 ranks had no thread count, so their thread pools could have put 32 threads on 8 CPUs; dino gave each rank 2 CPUs, and so pools of that size; set OMP_NUM_THREADS=2',
  ],
  [
    { localRanks: 2, cpus: [0] },
    '0-3',
    'mpirun had bound each rank to one core, and left 6 of 8 CPUs unused; dino gave each rank 4 CPUs; bind with --map-by slot:PE=4 --bind-to core',
  ],
])('a default gives way: %j', (traits, share, line) =>
  expect([listOf(judge(rankOf(traits)).share), lineOf(rankOf(traits))]).toEqual([share, line]),
);

test.each([
  { localRanks: 1 },
  { localRanks: 8, cpus: [4] },
  { localRanks: 2, threads: 4, cpus: range(4, 4) },
  { localRanks: 4, threads: 2, cpus: range(4) },
])('a good default is kept in silence: %j', (traits) =>
  expect([judge(rankOf(traits)).share, lineOf(rankOf(traits))]).toEqual([undefined, undefined]),
);

test.each([
  [
    { threads: 2, cpus: [0], boundBy: '--bind-to' },
    /because of --bind-to; .* --map-by slot:PE=2 --bind-to core$/,
  ],
  [
    { threads: 2, cpus: [0], launcher: 'srun', boundBy: 'x' },
    /^srun had bound .* bind with --cpus-per-task=2$/,
  ],
  [
    { keptBy: '--placement launcher' },
    /left the 4 ranks unbound; dino kept .* bind with --map-by slot:PE=2 /,
  ],
  [{ threads: 8 }, /^the 4 ranks of 8 threads had only 8 CPUs; set OMP_NUM_THREADS=2$/],
  [{ localRanks: 9, threads: 1 }, /start fewer ranks$/],
] as const)('where dino may not mend it, the line names what would: %j', (traits, line) => {
  expect(judge(rankOf(traits)).share).toBeUndefined();
  expect(lineOf(rankOf(traits))).toMatch(line);
});

test('a share that came late is said to have', () =>
  expect(lineOf(rankOf({ threads: 2 }), 'after')).toMatch(/only once it saw the program.*"dino run --"/));

test('the map shows each domain with its ranks', () => {
  const rank = rankOf({ localRanks: 3, threads: 2 });
  expect(drawShares(judge(rank), rank).slice(1)).toEqual([
    '  node 0  domain 0  CPUs 0-3  [rank 0: 0-1] [rank 1: 2-3]',
    '  node 1  domain 1  CPUs 4-7  [rank 2: 4-7]',
  ]);
});

const anyRank = fc
  .record({
    localRanks: fc.integer({ min: 1, max: 20 }),
    threads: fc.option(fc.integer({ min: 1, max: 9 }), { nil: undefined }),
    cpus: fc.constantFrom(1, 2, 4, 8).map((width) => range(width)),
    isScript: fc.boolean(),
  })
  .map(rankOf);

test('a pool is smaller than without dino only where the threads would have outnumbered the CPUs', () =>
  fc.assert(
    fc.property(anyRank, (rank) => {
      const poolOn = (cpus: number) => Math.min(cpus, rank.threads?.count ?? cpus);
      const [before, after] = [rank.cpus.length, countCpus(startMaskOf(rank, judge(rank)))].map(poolOn);
      if (after! < before!) expect([rank.threads, rank.localRanks * before! > 8]).toEqual([undefined, true]);
    }),
  ));

test("a wrapper loses no CPU, and the user's word stands", () =>
  fc.assert(
    fc.property(anyRank, (rank) => {
      const first = toMask(rank.cpus);
      const start = (changed: Rank) => startMaskOf(changed, judge(changed));
      expect(start({ ...rank, isScript: true }) & first).toBe(first);
      expect([start({ ...rank, boundBy: 'x' }), start({ ...rank, keptBy: 'x' })]).toEqual([first, first]);
    }),
  ));

test('the ranks of a host all keep their masks, or all take their shares', () =>
  fc.assert(
    fc.property(anyRank, (rank) => {
      const width = rank.cpus.length;
      const isMended = range(rank.localRanks).map(
        (localRank) =>
          judge({ ...rank, localRank, cpus: range(width, (localRank * width) % 8) }).share !== undefined,
      );
      expect(new Set(isMended).size).toBe(1);
    }),
  ));

test('by default every rank starts with the mask of its launcher, and an unbound one has a home inside that', () =>
  fc.assert(
    fc.property(anyRank, (asking) => {
      const rank = { ...asking, asksShare: false };
      const { share, home } = judge(rank);
      expect([share, startMaskOf(rank, judge(rank))]).toEqual([undefined, toMask(rank.cpus)]);
      if (home !== undefined) expect([rank.cpus.length, countCpus(home)]).toEqual([8, 4]);
    }),
  ));

test("Intel MPI's masks of unequal size are all kept, as replacing some would make them overlap", () => {
  const ranks = [
    [0, 1, 2],
    [3, 4, 5],
    [6, 7],
  ].map((cpus, localRank) => rankOf({ launcher: 'Intel MPI', localRanks: 3, localRank, cpus }));
  expect(ranks.map((rank) => judge(rank).share)).toEqual([undefined, undefined, undefined]);
});

test('no rankfile is written whose list of CPUs would crash Open MPI', () => {
  const machine = machineOf([[64]]);
  const masks = [toMask(range(32).map((cpu) => 2 * cpu))];
  expect(() => DIALECTS.openmpi.spell({ masks, machine, hosts: 1, save: () => 'file' })).toThrow(
    /too long a list/,
  );
});
