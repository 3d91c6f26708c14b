import type { ArmResult, Failure } from '../experiments/compare.js';
import type { Improvement } from '../experiments/improvement.js';
import { printable } from '../util/stderr.js';
import { alignColumns } from './table.js';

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
