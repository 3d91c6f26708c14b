import type { Outcome } from './simulate.js';
import { printable } from '../../util/stderr.js';
import { formatBytes, formatPercent } from '../../util/units.js';
import { signedPercent } from '../experiments/comparison-view.js';
import { alignColumns, wrap } from '../../output/report/table.js';

export interface PolicyOutcome extends Outcome {
  readonly policy: string;
  /** Over the baseline. Above 0 is better. */
  readonly modelledImprovementPercent: number;
}

export interface Simulation {
  readonly modelled: true;
  readonly workload: string;
  readonly machine: string;
  readonly seed: number;
  readonly notes: readonly string[];
  /** The baseline first. */
  readonly policies: readonly PolicyOutcome[];
}

export function drawSimulation({ workload, machine, seed, notes, policies }: Simulation): string[] {
  const remarks = [
    ...notes,
    ...policies.flatMap(({ fault }) => fault ?? []),
    'These times come from a model, and are no measured speed-up. The baseline ignores contention, and its luck changes with --seed.',
  ];
  return [
    printable(`${workload} on ${machine}, seed ${seed}`),
    '',
    ...alignColumns([
      ['POLICY', 'MODELLED TIME', 'MODELLED GAIN', 'MIGRATIONS', 'PAGES MOVED', 'LOCAL'],
      ...policies.map((outcome, index) => [
        outcome.policy,
        `${outcome.modelledSeconds.toFixed(1)} s`,
        index === 0 ? '' : signedPercent(outcome.modelledImprovementPercent),
        String(outcome.threadMigrations),
        formatBytes(outcome.pagesMoved * 4096),
        formatPercent(outcome.locality),
      ]),
    ]),
    '',
    ...remarks.flatMap((remark) => wrap('', printable(remark), 80)),
  ];
}
