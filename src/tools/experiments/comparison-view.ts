import type { ArmResult, Failure } from './compare.js';
import type { Improvement } from './improvement.js';
import type { TriedRemedy } from './remedies.js';
import { minBy } from '../../util/collections.js';
import { printable } from '../../util/stderr.js';
import { alignColumns } from '../../output/report/table.js';

const MEASURES = { mean: 'mean', worstCase: 'worst case', deviation: 'deviation' } as const;

export const signedPercent = (value: number): string =>
  `${value > 0 ? '+' : ''}${value.toFixed(Math.abs(value) < 100 ? 1 : 0)}%`;
const formatTime = (seconds: number | null): string =>
  seconds === null ? '-' : `${seconds.toFixed(seconds < 10 ? 3 : 1)} s`;

function improvementCells({ percent, low, high, verdict }: Improvement): string[] {
  return [
    percent === null ? '-' : signedPercent(percent),
    low === null || high === null ? '' : `${signedPercent(low)} to ${signedPercent(high)}`,
    verdict,
  ];
}

function drawArms(arms: readonly ArmResult[]): string[] {
  return [
    ...alignColumns([
      ['ARM', 'RUNS', 'MEAN', 'WORST CASE', 'DEVIATION'],
      ...arms.map(({ name, seconds, mean, worstCase, deviation }) => [
        name,
        String(seconds.length),
        ...[mean, worstCase, deviation].map(formatTime),
      ]),
    ]),
    ...arms.flatMap(({ name, improvement }) =>
      improvement
        ? [
            '',
            printable(`${name}, improvement over ${arms[0]!.name}:`),
            ...alignColumns(
              Object.entries(MEASURES).map(([key, label]) => [
                `  ${label}`,
                ...improvementCells(improvement[key as keyof typeof MEASURES]),
              ]),
            ),
          ]
        : [],
    ),
  ];
}

export function drawComparison(
  results: readonly { command: string; arms: readonly ArmResult[] }[],
  failures: readonly Failure[],
): string[] {
  return [
    ...results.flatMap(({ command, arms }) => ['', printable(command), ...drawArms(arms)]),
    '',
    'The ranges are 95% confidence intervals, widened for the number of arms.',
    ...(failures.length > 0 ? ['', 'These runs failed, and are in none of the figures:'] : []),
    ...failures.map(({ arm, round, failure, log }) =>
      printable(`  ${arm}, round ${round}: ${failure}; see ${log}`),
    ),
  ];
}

function describeOutcome(arm: ArmResult): string {
  const { percent, low, high, verdict } = arm.improvement!.mean;
  if (percent === null) return 'the job failed with it';
  const interval = low === null || high === null ? '' : ` (${signedPercent(low)} to ${signedPercent(high)})`;
  return `${verdict}, ${signedPercent(percent)}${interval}`;
}

/** What came of each, and last the command that gained most. */
export function drawRemedies(remedies: readonly TriedRemedy[], arms: readonly ArmResult[]): string[] {
  const armOf = ({ arm }: TriedRemedy): ArmResult | undefined => arms.find(({ name }) => name === arm);
  const runs = arms[0]!.seconds.length;
  const gains = remedies.filter(
    (one) => armOf(one)?.improvement!.mean.verdict === 'better' && armOf(one)!.seconds.length >= runs,
  );
  const best = minBy(gains, (one) => armOf(one)!.mean!);
  return [
    ...remedies.flatMap((one) => [
      '',
      one.finding,
      one.arm
        ? `  ${one.arm}: ${describeOutcome(armOf(one)!)}`
        : '  not tried: that takes a change to the program, a script or the allocation',
    ]),
    '',
    ...(best
      ? [`The best remedy was ${describeOutcome(armOf(best)!)}:`, `  ${best.command}`]
      : [remedies.length > 0 ? 'No remedy gave a measurable gain.' : 'dino found nothing to remedy.']),
  ].map(printable);
}
