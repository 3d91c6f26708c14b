import { expect, test } from 'vitest';
import { loadConfiguration } from '../../../src/launch/config/load.js';
import { Calibration } from '../../../src/tools/experiments/calibrate.js';
import { chooseGround, PLACEMENTS, type Factor } from '../../../src/tools/experiments/placements.js';
import { seededRandom } from '../../../src/util/random.js';
import { drawCalibration } from '../../../src/tools/experiments/calibration-view.js';
import { machineOf } from '../../support/machines.js';
import { scratch } from '../../support/shell.js';

const COSTS = { cache: 0.1, controller: 0.7, interconnect: 0.3, latency: 0.15 };

/** A made-up machine, on which a target suffers each factor's cost in proportion to its intensity. */
async function calibrate(
  intensities: number[],
  costs: Record<Factor, number>,
  source: 'counters' | 'footprint' = 'counters',
) {
  const random = seededRandom(1);
  const targets = intensities.map((intensity) => ({ name: String(intensity), shell: '' }));
  const calibration = new Calibration(
    {
      intensityOf: async ({ name }) => ({ source, value: Number(name) }),
      time: async (some, { factors }) =>
        some.map(
          ({ name }) =>
            (1 + factors.reduce((total, factor) => total + (costs[factor] * Number(name)) / 100, 0)) *
            (1 + random() / 100),
        ),
    },
    targets,
    [],
  );
  for (const stage of calibration.stages(5)) await stage.run(() => {});
  return calibration.result();
}

test('the placements are all eight, and each suffers from what it shares or crosses', () => {
  expect(
    new Set(
      PLACEMENTS.map(({ memory, competitors, competitorMemory }) => memory + competitors + competitorMemory),
    ).size,
  ).toBe(8);
  for (const { memory, competitors, competitorMemory, factors } of PLACEMENTS) {
    const isRemote = memory === 'away';
    const suffers = {
      cache: competitors === 'home',
      controller: memory === competitorMemory,
      interconnect: isRemote && competitors !== competitorMemory,
      latency: isRemote,
    };
    expect(factors).toEqual(Object.keys(suffers).filter((factor) => suffers[factor as Factor]));
  }
});

test('the shares and thresholds of a known machine are found, and printed as a config that loads', async () => {
  const result = await calibrate([100, 25, 9, 1, 0], COSTS);
  for (const [factor, cost] of Object.entries(COSTS))
    expect(result.shares![factor as Factor]).toBeCloseTo(cost / 1.25, 1);
  const places = {
    workingDirectory: scratch({ '.dinorc.yaml': drawCalibration(result).join('\n') }),
    environment: {},
    siteDirectory: '/nowhere',
  };
  expect((await loadConfiguration({}, places)).settings).toMatchObject({
    devilThreshold: 3,
    superDevilThreshold: 50,
  });
});

test('without counters it proposes the threshold of the footprint', async () => {
  expect((await calibrate([100, 16, 1], COSTS, 'footprint')).config).toEqual({ 'footprint-threshold': 4 });
});

test.each([
  [
    'an effect within noise',
    [100, 1],
    { cache: 0, controller: 0, interconnect: 0, latency: 0 },
    /within noise/,
  ],
  ['a single target', [100], COSTS, /Give a --target of each kind/],
])('for %s it proposes nothing', async (_, intensities, costs, why) => {
  const result = await calibrate(intensities, costs);
  expect([result.config, result.whyNoConfig]).toEqual([null, expect.stringMatching(why)]);
  expect(drawCalibration(result).every((line) => line.startsWith('#'))).toBe(true);
});

test('it needs two nodes with two cores each', () => {
  expect(
    [[[4, 4]], [[2], [1]], [[2], [1], [2, 4]]].map((shape) => chooseGround(machineOf(shape))?.away.cpus),
  ).toEqual([undefined, undefined, [5, 6, 7, 8]]);
});
