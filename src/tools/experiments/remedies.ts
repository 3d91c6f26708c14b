// `dino compare --remedies`: an arm for each remedy that a first run suggests.
import { reportOn } from '../../output/report/host-report.js';
import { getOrAdd } from '../../util/collections.js';
import { say } from '../../util/stderr.js';
import { applyRemedy } from './apply-remedy.js';
import type { Trials } from './trial.js';

export interface TriedRemedy {
  /** The finding and its remedy, as the report words them. */
  readonly finding: string;
  /** Both are null if the remedy cannot be applied to the command. */
  readonly arm: string | null;
  readonly command: string | null;
}

export async function findRemedies(trials: Trials, job: readonly string[]): Promise<TriedRemedy[]> {
  say('running the job once to find its problems');
  const { findings, launcher } = (await trials.observe(reportOn)).report;
  const arms = new Map<string, string>();
  return findings.flatMap(({ text, remedy }) => {
    const command = (remedy && applyRemedy(job, remedy, launcher)) ?? null;
    const arm = command && getOrAdd(arms, command, () => `remedy ${arms.size + 1}`);
    return remedy ? { finding: text, arm, command } : [];
  });
}
