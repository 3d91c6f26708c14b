// Table 1 and sections 3.2, 5.2 and 5.3: whole runs on the paper's machine.
import * as Plot from '@observablehq/plot';
import { mean } from '../../src/util/collections.js';
import { variance } from '../../src/tools/experiments/statistics.js';
import { signedPercent } from '../../src/tools/experiments/comparison-view.js';
import type { Outcome } from '../../src/tools/simulator/simulate.js';
import { MPI_PROGRAMS } from '../../src/tools/simulator/traces.js';
import { printTable, writeTable } from '../docs/figures.js';
import { writePlot } from './plots.js';
import { FEW_SEEDS, gain, modelled, runs, timesOf } from './runs.js';

const CORES = 16;
const POLICIES = ['di-plain', 'di-migrate', 'dino'] as const;

const perThreadHour = (outcomes: Outcome[]) =>
  mean(
    outcomes.map(
      ({ threadMigrations, simulatedSeconds }) => (3600 * threadMigrations) / simulatedSeconds / CORES,
    ),
  );

function migrationRow(name: string, migrate: Outcome[], dino: Outcome[]) {
  const [often, seldom] = [perThreadHour(migrate), perThreadHour(dino)];
  return [name, often.toFixed(0), seldom.toFixed(1), seldom > 0 ? (often / seldom).toFixed(0) : 'unbounded'];
}

export async function completion() {
  const [migrations, gains, spreads] = [
    [['Workload', 'di-migrate', 'dino', 'Ratio']],
    [['Workload', ...POLICIES]],
    [['Workload', "Baseline's deviation", ...POLICIES]],
  ];
  const dots: { job: string; policy: string; gain: number }[] = [];
  for (const name of ['mix', 'two-kinds', ...MPI_PROGRAMS]) {
    const baseline = await runs(name);
    const all: Outcome[][] = [];
    for (const policy of POLICIES) all.push(await runs(name, policy));
    migrations.push(migrationRow(name, all[1]!, all[2]!));

    for (const program of [undefined, ...baseline[0]!.programs.map((one) => one.name)]) {
      const values = all.map((outcomes) => gain(timesOf(outcomes, program), timesOf(baseline, program)));
      const job = program ? `${name}: ${program}` : name;
      dots.push(...POLICIES.map((policy, index) => ({ job, policy, gain: values[index]! })));
      const each = baseline[0]!.programs.map((one) =>
        all.map((outcomes) => gain(timesOf(outcomes, one.name), timesOf(baseline, one.name))),
      );
      const span = (index: number) =>
        each.length > 0
          ? ` (${[Math.min, Math.max].map((end) => signedPercent(end(...each.map((row) => row[index]!)))).join(' to ')})`
          : '';
      if (!program) gains.push([name, ...values.map((value, index) => signedPercent(value) + span(index))]);
    }
    const base = timesOf(baseline);
    const deviation = (times: number[]) => Math.sqrt(variance(times));
    const cell = (times: number[]) =>
      `${signedPercent(gain(times, base, (some) => Math.max(...some)))}, ${((100 * deviation(times)) / mean(times)).toFixed(1)}%`;
    spreads.push([
      name,
      `${((100 * deviation(base)) / mean(base)).toFixed(1)}%`,
      ...all.map((outcomes) => cell(timesOf(outcomes))),
    ]);
  }
  migrations.push(
    migrationRow(
      'mix, not stretched',
      await runs('mix', 'di-migrate', { seeds: 2, stretch: 1 }),
      await runs('mix', 'dino', { seeds: 2, stretch: 1 }),
    ),
  );

  printTable('migrations', migrations);
  await writeTable('gains', gains, modelled());
  printTable('spreads', spreads);
  writePlot('completion', {
    marginLeft: 130,
    marginBottom: 40,
    x: { label: 'modelled gain over the baseline, %', grid: true },
    fx: { domain: POLICIES, label: null },
    y: { domain: [...new Set(dots.map(({ job }) => job))], label: null },
    marks: [
      Plot.barX(dots, {
        x: 'gain',
        y: 'job',
        fx: 'policy',
        fill: (dot) => (dot.gain < 0 ? '#e8710a' : '#27506e'),
      }),
      Plot.ruleX([0]),
    ],
  });
}

export async function windowSize() {
  const sizes = [16, 256, 4096];
  const rows = [['Workload', ...sizes.map((size) => `K = ${size}`), 'Resident set']];
  for (const name of ['mix', 'servers']) {
    const resident = await runs(name, 'dino', {
      settings: { migrationStrategy: 'resident' },
      seeds: FEW_SEEDS,
    });
    const moved = (outcomes: Outcome[]) =>
      `${(mean(outcomes.map(({ pagesMoved }) => pagesMoved)) / 2 ** 18).toFixed(1)} GiB`;
    const cells = [];
    for (const migrationPages of sizes) {
      const outcomes = await runs(name, 'dino', { settings: { migrationPages }, seeds: FEW_SEEDS });
      cells.push(`${signedPercent(gain(timesOf(outcomes), timesOf(resident)))}, ${moved(outcomes)}`);
    }
    rows.push([name, ...cells, moved(resident)]);
  }
  printTable('window', rows);
}
