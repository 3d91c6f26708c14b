import type { CalibrationResult, Slowdown } from './calibrate.js';
import type { Factor } from './placements.js';
import { formatPercent } from '../../util/units.js';
import { signedPercent } from './comparison-view.js';
import { alignColumns, clip, wrap } from '../../output/report/table.js';
import { SOURCE_NAMES } from '../../output/report/wording.js';

const FACTORS: Record<Factor, [code: string, name: string]> = {
  cache: ['CA', 'shared cache'],
  controller: ['MC', 'memory controller'],
  interconnect: ['IC', 'interconnect'],
  latency: ['RL', 'remote latency'],
};

const slowdownCells = ({ percent, low, high }: Slowdown): string[] =>
  low === high
    ? [signedPercent(percent)]
    : [signedPercent(percent), `${signedPercent(low)} to ${signedPercent(high)}`];

function describe({ placements, shares, targets, source }: CalibrationResult): string[] {
  if (placements.length === 0) return [];
  return [
    `Slowdown of "${clip(targets[0]!.name, 40)}", with 95% intervals:`,
    ...alignColumns([
      ['', 'MEMORY', 'RIVALS', 'THEIRS', 'FACTORS', 'SLOWDOWN'],
      ...placements.map(({ memory, competitors, competitorMemory, factors, slowdown }, index) => [
        String(index),
        memory,
        competitors,
        competitorMemory,
        factors.map((factor) => FACTORS[factor][0]).join(' ') || 'none',
        ...slowdownCells(slowdown),
      ]),
    ]),
    '',
    ...(shares ? ['Shares of the worst slowdown:'] : []),
    ...alignColumns(
      Object.entries(FACTORS).map(([factor, [code, name]]) => [
        code,
        name,
        shares ? formatPercent(shares[factor as Factor]) : '',
      ]),
    ),
    '',
    `Slowdown in placement 5, by ${source ? SOURCE_NAMES[source] : 'intensity'}:`,
    ...alignColumns([
      ['TARGET', 'INTENSITY', 'SLOWDOWN'],
      ...targets.map(({ name, intensity, slowdown }) => [
        clip(name, 30),
        String(intensity ?? 'unread'),
        ...slowdownCells(slowdown),
      ]),
    ]),
    '',
  ];
}

/** A config file as it stands: the findings are its comments. */
export function drawCalibration(result: CalibrationResult): string[] {
  const verdict =
    result.whyNoConfig === null ? [] : wrap('', `Nothing is proposed: ${result.whyNoConfig}`, 78);
  return [
    ...[...describe(result), ...verdict].map((line) => `# ${line}`.trimEnd()),
    ...Object.entries(result.config ?? {}).map(([key, value]) => `${key}: ${value}`),
  ];
}
