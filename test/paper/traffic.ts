// traffic against dino: on every workload with each sensor, and with the model's constants changed.
import { signedPercent } from '../../src/tools/experiments/comparison-view.js';
import { WORKLOADS } from '../../src/tools/simulator/bundled.js';
import { mean, sum } from '../../src/util/collections.js';
import { printTable, writeTable } from '../docs/figures.js';
import { FEW_SEEDS, gain, modelled, runs, SENSORS, timesOf, type Conditions } from './runs.js';

const POLICIES = ['dino', 'traffic'] as const;
const NAMES = Object.keys(WORKLOADS);

/** For each workload and policy. */
async function contest(conditions: Conditions) {
  const results: { gain: number; migrations: number }[][] = [];
  for (const name of NAMES) {
    const [base, row] = [timesOf(await runs(name, undefined, conditions)), [] as (typeof results)[0]];
    for (const policy of POLICIES) {
      const outcomes = await runs(name, policy, conditions);
      row.push({
        gain: gain(timesOf(outcomes), base),
        migrations: mean(outcomes.map((one) => one.threadMigrations)),
      });
    }
    results.push(row);
  }
  return results;
}

type Results = Awaited<ReturnType<typeof contest>>;
const meanGain = (results: Results, policy: number) =>
  signedPercent(mean(results.map((row) => row[policy]!.gain)));

export const traffic = (machine: 'opteron' | 'epyc' | 'rome') => async () => {
  const bySensor: Results[] = [];
  for (const settings of Object.values(SENSORS)) bySensor.push(await contest({ machine, settings }));
  const cells = (cell: (results: Results, policy: number) => string) =>
    bySensor.flatMap((results) => POLICIES.map((_, policy) => cell(results, policy)));
  await (machine === 'rome' ? writeTable : printTable)(
    machine,
    [
      [machine, ...Object.keys(SENSORS).flatMap((sensor) => [`${sensor}: dino`, 'traffic'])],
      ...NAMES.map((name, index) => [
        name,
        ...cells((results, policy) => signedPercent(results[index]![policy]!.gain)),
      ]),
      ['**Mean**', ...cells(meanGain)],
      [
        'Migrations in all',
        ...cells((results, policy) => sum(results, (row) => row[policy]!.migrations).toFixed(0)),
      ],
    ],
    modelled(),
  );
};

const CONSTANTS = {
  'Latency of a miss': ['missSeconds'],
  'Remote latency': ['remoteLatency'],
  Controller: ['controller'],
  Link: ['socketLink'],
};

export async function constants() {
  const rows = [['opteron, counters', 'Halved: dino', 'traffic', 'Doubled: dino', 'traffic']];
  for (const [name, keys] of Object.entries(CONSTANTS)) {
    const row = [name];
    for (const factor of [0.5, 2]) {
      const results = await contest({
        seeds: FEW_SEEDS,
        scale: Object.fromEntries(keys.map((key) => [key, factor])),
      });
      row.push(meanGain(results, 0), meanGain(results, 1));
    }
    rows.push(row);
  }
  printTable('constants', rows);
}
