// Fits the class thresholds to a machine, as the paper's section 3.3.2 advises: by how intensity relates to slowdown.
import { getOrAdd, mean, minBy } from '../../util/collections.js';
import { DEFAULTS } from '../../core/settings/options.js';
import { seededRandom, shuffled } from '../../util/random.js';
import { ALPHA } from './improvement.js';
import {
  BASE,
  factorShares,
  NEIGHBOURS,
  PLACEMENTS,
  WORST,
  type Factor,
  type Placement,
} from './placements.js';
import type { Stage } from './progress.js';
import type { Intensity, Program, Rig } from './rig.js';
import { ratioOfMeans } from './statistics.js';

// A thread is a devil if neighbours cost it this much, and a super-devil from this much.
const DEVIL_SLOWDOWN = 5;
const SUPER_DEVIL_SLOWDOWN = 50;

/** In percent. */
export interface Slowdown {
  readonly percent: number;
  readonly low: number;
  readonly high: number;
}

export interface TargetResult {
  readonly name: string;
  readonly intensity: number | null;
  /** Beside competitors in its own domain, with all memory local. */
  readonly slowdown: Slowdown;
}

export interface CalibrationResult {
  readonly placements: readonly (Placement & { readonly slowdown: Slowdown })[];
  readonly shares: Record<Factor, number> | null;
  readonly source: Intensity['source'] | null;
  readonly targets: readonly TargetResult[];
  /** By config key. */
  readonly config: Readonly<Record<string, number>> | null;
  readonly whyNoConfig: string | null;
}

export const nothingToShow = (whyNoConfig: string): CalibrationResult => ({
  placements: [],
  shares: null,
  source: null,
  targets: [],
  config: null,
  whyNoConfig,
});

const isClear = ({ percent, low }: Slowdown, least: number): boolean => low > 0 && percent >= least;

/**
 * The intensity that best parts the targets that suffer this much from those that do not: half-way, on a
 * logarithmic scale, between the two on either side. Undefined unless most on each side agree with it.
 */
function boundary(targets: readonly TargetResult[], least: number): number | undefined {
  const points = targets.flatMap(({ intensity, slowdown }) =>
    intensity === null ? [] : { intensity, suffers: isClear(slowdown, least) },
  );
  const levels = [...new Set(points.map(({ intensity }) => intensity))].sort((a, b) => a - b);
  const cuts = levels.slice(1).flatMap((above, index) => {
    const [low, high] = [
      points.filter(({ intensity }) => intensity < above),
      points.filter(({ intensity }) => intensity >= above),
    ];
    const [lowErrors, highErrors] = [
      low.filter(({ suffers }) => suffers).length,
      high.filter(({ suffers }) => !suffers).length,
    ];
    if (2 * lowErrors >= low.length || 2 * highErrors >= high.length) return [];
    return { errors: lowErrors + highErrors, at: Math.sqrt(above * (levels[index]! || above / 4)) };
  });
  const best = minBy(cuts, ({ errors }) => errors);
  return best && Number(best.at.toPrecision(2));
}

function propose(
  targets: readonly TargetResult[],
  source: Intensity['source'] | null,
): CalibrationResult['config'] {
  const devil = boundary(targets, DEVIL_SLOWDOWN);
  if (devil === undefined) return null;
  if (source === 'footprint') return { 'footprint-threshold': devil };
  const superDevil = boundary(targets, SUPER_DEVIL_SLOWDOWN);
  if (superDevil !== undefined && superDevil > devil)
    return { 'devil-threshold': devil, 'super-devil-threshold': superDevil };
  // The config must load, so the upper threshold stays above the lower.
  return devil < DEFAULTS.superDevilThreshold
    ? { 'devil-threshold': devil }
    : { 'devil-threshold': devil, 'super-devil-threshold': 10 * devil };
}

export class Calibration {
  /** By target and placement. */
  private readonly times = new Map<string, number[]>();
  private readonly intensities = new Map<Program, Intensity | undefined>();
  private readonly random = seededRandom(1);

  /** The first target goes through all eight placements, and the others through two. */
  constructor(
    private readonly rig: Pick<Rig, 'time' | 'intensityOf'>,
    private readonly targets: readonly Program[],
    private readonly flags: readonly string[],
  ) {}

  stages(rounds: number): Stage[] {
    return [
      { title: 'Intensity of each target alone', run: (show) => this.observe(show) },
      ...Array.from({ length: rounds }, (_, index): Stage => ({
        title: `Round ${index + 1} of ${rounds}`,
        run: (show) => this.round(show),
      })),
    ];
  }

  result(): CalibrationResult {
    const [first] = this.targets as [Program];
    const placements = PLACEMENTS.map((placement, index) => ({
      ...placement,
      slowdown: this.slowdown(first, index),
    }));
    const source = [...this.intensities.values()].find(Boolean)?.source ?? null;
    const targets = this.targets.map((target) => ({
      name: target.name,
      intensity: this.intensities.get(target)?.value ?? null,
      slowdown: this.slowdown(target, NEIGHBOURS),
    }));
    const measured = { placements, source, targets };
    if (!isClear(placements[WORST]!.slowdown, DEVIL_SLOWDOWN))
      return {
        ...nothingToShow(
          `even the worst placement's slowdown is within noise, or under ${DEVIL_SLOWDOWN}%. If its range is wide, try more --runs on a quiet machine.`,
        ),
        ...measured,
      };

    const shares = factorShares(PLACEMENTS.map((_, index) => mean(this.timesOf(first, index))));
    const config = propose(targets, source);
    const whyNoConfig = config
      ? null
      : 'no intensity parts targets that neighbours slow down from targets that they do not. Give a --target of each kind.';
    return { ...measured, shares, config, whyNoConfig };
  }

  private timesOf(target: Program, placement: number): number[] {
    return getOrAdd(this.times, `${this.targets.indexOf(target)} ${placement}`, () => []);
  }

  private slowdown(target: Program, placement: number): Slowdown {
    if (placement === BASE) return { percent: 0, low: 0, high: 0 };
    const { value, low, high } = ratioOfMeans(
      this.timesOf(target, placement),
      this.timesOf(target, BASE),
      ALPHA,
    );
    return { percent: 100 * (value - 1), low: 100 * (low! - 1), high: 100 * (high! - 1) };
  }

  private async observe(show: (state: string) => void): Promise<void> {
    for (const target of this.targets) {
      show(target.name);
      this.intensities.set(target, await this.rig.intensityOf(target, this.flags));
    }
    show('done');
  }

  private async round(show: (state: string) => void): Promise<void> {
    for (const index of shuffled([...PLACEMENTS.keys()], this.random)) {
      show(`placement ${index}`);
      const targets = index === BASE || index === NEIGHBOURS ? this.targets : this.targets.slice(0, 1);
      (await this.rig.time(targets, PLACEMENTS[index]!)).forEach((time, at) =>
        this.timesOf(targets[at]!, index).push(time),
      );
    }
    show('done');
  }
}
