// The paper's evaluation (section 5.3), on the user's own job.
import { mean } from '../../util/collections.js';
import { UserError } from '../../util/errors.js';
import { seededRandom, shuffled } from '../../util/random.js';
import { improvementsOver, type Improvements } from './improvement.js';
import type { Stage } from './progress.js';
import { variance } from './statistics.js';
import type { Outcome } from './trial.js';

export const BARE = 'bare';

export interface Arm {
  readonly name: string;
  /** For `dino run`. Undefined for a run without dino. */
  readonly flags: readonly string[] | undefined;
  /** A shell command that runs in place of the job. */
  readonly line?: string;
}

export interface ArmResult {
  readonly name: string;
  /** Of the runs that succeeded. */
  readonly seconds: readonly number[];
  readonly mean: number | null;
  readonly worstCase: number | null;
  readonly deviation: number | null;
  /** Null for the baseline. */
  readonly improvement: Improvements | null;
}

export interface Failure {
  readonly arm: string;
  readonly round: number;
  readonly failure: string;
  readonly log: string;
}

export interface Alternatives {
  readonly policies: readonly string[];
  /** Values of K, and of --placement, with each of which each policy is tried. */
  readonly sweep?: readonly string[];
  readonly placements?: readonly string[];
  /** Shell commands, by name. */
  readonly lines?: ReadonlyMap<string, string>;
}

/** The baseline comes first. `flags` are for every arm under dino. Policies that move no pages have no K. */
export function armsOf(
  { policies, sweep = [], placements = [], lines }: Alternatives,
  flags: readonly string[],
): Arm[] {
  const vary = (
    arm: Arm,
    values: readonly string[],
    label: string,
    flagFor: (value: string) => string,
  ): Arm[] =>
    values.length === 0
      ? [arm]
      : values.map((value) => ({
          name: `${arm.name} ${label}${value}`,
          flags: [...arm.flags!, flagFor(value)],
        }));
  const arms = policies.flatMap((policy): Arm[] => {
    if (policy === BARE) return [{ name: `${BARE} again`, flags: undefined }];
    const arm = { name: policy, flags: [...flags, `--policy=${policy}`] };
    const movesPages = policy !== 'none' && policy !== 'di-plain';
    return vary(arm, movesPages ? sweep : [], 'K=', (k) =>
      k === 'resident' ? '--migration-strategy=resident' : `--migration-pages=${k}`,
    ).flatMap((one) => vary(one, placements, 'with ', (placement) => `--placement=${placement}`));
  });
  return [
    { name: BARE, flags: undefined },
    ...arms,
    ...[...(lines ?? [])].map(([name, line]) => ({ name, flags: undefined, line })),
  ];
}

export function summarise(times: readonly (readonly number[])[], names: readonly string[]): ArmResult[] {
  return times.map((seconds, index) => ({
    name: names[index]!,
    seconds,
    mean: seconds.length > 0 ? mean(seconds) : null,
    worstCase: seconds.length > 0 ? Math.max(...seconds) : null,
    deviation: seconds.length > 1 ? Math.sqrt(variance(seconds)) : null,
    improvement: index === 0 ? null : improvementsOver(times[0]!, seconds, times.length - 1),
  }));
}

export class Comparison {
  readonly failures: Failure[] = [];
  /** By arm: each good run's time for each command. */
  private readonly runs: Map<Arm, (readonly number[])[]>;
  private readonly random = seededRandom(1);

  constructor(
    private readonly arms: readonly Arm[],
    private readonly run: (arm: Arm, round: number) => Promise<Outcome>,
  ) {
    this.runs = new Map(arms.map((arm) => [arm, []]));
  }

  /** Each round runs every arm once, in a new order, so that a drift of the machine falls on all alike. */
  stages(rounds: number): Stage[] {
    return [
      { title: 'Warm-up without dino', run: () => this.warmUp() },
      ...Array.from({ length: rounds }, (_, index): Stage => ({
        title: `Round ${index + 1} of ${rounds}`,
        run: (show) => this.round(index + 1, show),
      })),
    ];
  }

  results(commands: readonly string[]): { command: string; arms: ArmResult[] }[] {
    const names = this.arms.map(({ name }) => name);
    return commands.map((command, index) => ({
      command,
      arms: summarise(
        this.arms.map((arm) => this.runs.get(arm)!.map((seconds) => seconds[index]!)),
        names,
      ),
    }));
  }

  /** It fills the file cache, and shows at once if the job cannot run at all. */
  private async warmUp(): Promise<void> {
    const outcome = await this.run(this.arms[0]!, 0);
    if ('failure' in outcome)
      throw new UserError(
        `The job fails without dino (${outcome.failure}), so there is nothing to compare. Its output is in ${outcome.log}`,
      );
  }

  private async round(round: number, show: (state: string) => void): Promise<void> {
    const done = new Map<Arm, string>();
    for (const arm of shuffled(this.arms, this.random)) {
      show(arm.name);
      const outcome = await this.run(arm, round);
      if ('failure' in outcome) this.failures.push({ arm: arm.name, round, ...outcome });
      else this.runs.get(arm)!.push(outcome.seconds);
      done.set(arm, 'failure' in outcome ? 'failed' : `${mean(outcome.seconds).toFixed(2)} s`);
    }
    show(this.arms.map((arm) => `${arm.name} ${done.get(arm)}`).join(', '));
  }
}
