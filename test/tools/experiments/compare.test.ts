import { describe, expect, test } from 'vitest';
import { armsOf, Comparison } from '../../../src/tools/experiments/compare.js';
import { improvementsOver } from '../../../src/tools/experiments/improvement.js';
import { ratioOfMeans, tQuantile } from '../../../src/tools/experiments/statistics.js';
import { seededRandom } from '../../../src/util/random.js';
import { range } from '../../support/machines.js';

test.each([
  [1, 12.706],
  [2, 4.303],
  [5, 2.571],
  [18, 2.101],
  [1000, 1.962],
])("Student's t for a 0.95 interval with %d degrees of freedom is %d", (freedom, t) =>
  expect(tQuantile(0.05, freedom)).toBeCloseTo(t, 3),
);

test('a worked interval', () => {
  // Means 10 and 20, each with a relative error of 1/sqrt(300), and 4 degrees of freedom.
  const margin = Math.exp(2.7764 * Math.sqrt(2 / 300));
  const { value, low, high } = ratioOfMeans([9, 10, 11], [18, 20, 22], 0.05);
  expect([value, low! * margin, high! / margin].map((ratio) => ratio.toFixed(3))).toEqual([
    '0.500',
    '0.500',
    '0.500',
  ]);
});

const random = seededRandom(2011);
const normal = () => Math.sqrt(-2 * Math.log(1 - random())) * Math.cos(2 * Math.PI * random());
const NOISES = {
  normal: () => 100 + 3 * normal(),
  'long-tailed': () => 100 - 4 * Math.log(1 - random()),
  'two-humped': () => (random() < 0.3 ? 125 : 100) + normal(),
};
const TRIES = 500;

describe.each(Object.entries(NOISES))('with %s noise', (_, draw) => {
  const rates = (runs: number, change: (time: number) => number, verdict: string) => {
    const all = range(TRIES).map(() =>
      improvementsOver(range(runs).map(draw), range(runs).map(draw).map(change), 1),
    );
    return (['mean', 'worstCase', 'deviation'] as const).map(
      (key) => all.filter((one) => one[key].verdict === verdict).length / TRIES,
    );
  };

  test('identical arms give "no measurable difference", as often as the intervals promise', () => {
    // 95%, less three standard errors of this many tries.
    for (const rate of rates(10, (time) => time, 'no measurable difference'))
      expect(rate).toBeGreaterThan(0.92);
  });

  test('an arm that is much quicker and steadier is found to be', () => {
    for (const rate of rates(10, (time) => 70 + (time - 100) / 20, 'better'))
      expect(rate).toBeGreaterThan(0.9);
  });
});

test('few runs give no verdict on the worst case or the deviation', () => {
  const { mean, worstCase, deviation } = improvementsOver([10, 10.1, 10.2], [20, 20.1, 20.2], 1);
  expect([mean.verdict, worstCase.verdict, deviation.verdict]).toEqual([
    'worse',
    'too few runs',
    'too few runs',
  ]);
  expect(worstCase.percent).toBeCloseTo(-98, 0);
});

test('K is swept for the policies that move pages', () => {
  expect(
    armsOf({ policies: ['dino', 'di-plain', 'bare'], sweep: ['64', 'resident'] }, ['--pin=core']).map(
      ({ name, flags }) => `${name}: ${flags?.join(' ')}`,
    ),
  ).toEqual([
    'bare: undefined',
    'dino K=64: --pin=core --policy=dino --migration-pages=64',
    'dino K=resident: --pin=core --policy=dino --migration-strategy=resident',
    'di-plain: --pin=core --policy=di-plain',
    'bare again: undefined',
  ]);
});

test('each round runs every arm, in changing order, and a failed run is reported and not averaged', async () => {
  const order: string[] = [];
  const comparison = new Comparison(armsOf({ policies: ['dino', 'none'] }, []), async ({ flags }) => {
    order.push(flags?.[0] ?? 'bare');
    const fails = flags?.[0] === '--policy=dino' && order.length <= 4;
    return fails ? { failure: 'exit code 3', log: 'log' } : { seconds: [flags ? 8 : 10] };
  });
  for (const stage of comparison.stages(6)) await stage.run(() => {});
  const rounds = range(6).map((round) => order.slice(1 + 3 * round, 4 + 3 * round));
  expect(rounds.every((round) => new Set(round).size === 3)).toBe(true);
  expect(new Set(rounds.map(String)).size).toBeGreaterThan(2);
  expect(comparison.failures).toEqual([{ arm: 'dino', round: 1, failure: 'exit code 3', log: 'log' }]);
  expect(comparison.results(['app'])[0]!.arms.map(({ seconds, mean }) => [seconds.length, mean])).toEqual([
    [6, 10],
    [5, 8],
    [6, 8],
  ]);
});
