import { CAPABILITIES, type Findings } from './capabilities.js';
import type { Settings } from '../../core/settings/options.js';
import { messageOf } from '../../util/errors.js';
import { alignColumns } from '../../output/report/table.js';

const CHECK_TITLES: Record<keyof Findings, string> = {
  cpuset: 'Cpuset',
  threads: 'Thread tracking',
  counters: 'Counters',
  footprint: 'Footprint estimate',
  sampling: 'Address sampling',
  affinity: 'Affinity',
  movePages: 'move_pages',
  balancing: 'Kernel balancing',
};

export interface Uses {
  readonly intensity: 'counters' | 'footprint' | null;
  /** What stands in for the footprint. */
  readonly estimate: 'registers' | null;
  readonly hotPages: 'samples' | 'mappings' | null;
  readonly placesThreads: boolean;
}

export function whatIsUsed(findings: Findings): Uses {
  const works = (check: keyof Findings): boolean => findings[check].status !== 'unavailable';
  const hasRegisters = works('sampling') && findings.sampling.source === 'registers';
  const intensity = works('counters') ? 'counters' : works('footprint') || hasRegisters ? 'footprint' : null;
  const hotPages = !works('movePages')
    ? null
    : works('sampling')
      ? 'samples'
      : works('footprint')
        ? 'mappings'
        : null;
  return {
    intensity,
    estimate: intensity === 'footprint' && hasRegisters ? 'registers' : null,
    hotPages,
    placesThreads:
      intensity !== null && works('threads') && works('affinity') && findings.cpuset.status === 'ok',
  };
}

function describeUses({ intensity, estimate, hotPages, placesThreads }: Uses): string {
  const measure = {
    counters: 'measure with counters',
    footprint: `estimate intensity from ${estimate ? 'register samples' : 'footprints'}`,
  };
  const find = {
    samples: 'find hot pages by address samples',
    mappings: 'find hot pages by referenced mappings',
  };
  if (!intensity) return 'Here dino can measure nothing, so it will only run the job.';
  if (!placesThreads) return `Here dino will ${measure[intensity]}, and change nothing.`;
  return `Here dino will ${measure[intensity]}, ${hotPages ? `place threads, and ${find[hotPages]}` : 'and place threads only under a policy that moves no memory, or inside one node'}.`;
}

const describeFinding = (check: keyof Findings, findings: Findings): string =>
  `${CHECK_TITLES[check]}: ${findings[check].detail}`;

/** What the progress display ends up showing, for a pipe or a log. */
export function listFindings(findings: Findings): string[] {
  const checks = Object.keys(findings) as (keyof Findings)[];
  return alignColumns(checks.map((check) => [findings[check].status, describeFinding(check, findings)]));
}

/** Runs every check, showing progress unless `silent`. */
export async function diagnose(settings: Settings, silent: boolean): Promise<Findings> {
  const { Listr } = await import('listr2');
  const findings = {} as Findings;
  const tasks = (Object.keys(CHECK_TITLES) as (keyof Findings)[]).map((check) => ({
    title: CHECK_TITLES[check],
    async task(_: unknown, task: { title: string; skip(message: string): void }): Promise<void> {
      try {
        findings[check] = await CAPABILITIES[check](settings);
      } catch (error) {
        findings[check] = { status: 'unavailable', detail: messageOf(error) };
      }
      const text = describeFinding(check, findings);
      if (findings[check].status === 'ok') task.title = text;
      else task.skip(text);
    },
  }));
  await new Listr(tasks, {
    silentRendererCondition: silent,
    rendererOptions: { formatOutput: 'wrap', suffixSkips: false },
  }).run();
  return findings;
}

export function conclusion(findings: Findings): string[] {
  const remedies = [...new Set(Object.values(findings).flatMap(({ remedy }) => remedy ?? []))];
  const unlocks = remedies.map((remedy) => {
    const checks = Object.entries(findings).filter(([, finding]) => finding.remedy === remedy);
    return `  ${checks.map(([check]) => CHECK_TITLES[check as keyof Findings]).join(', ')}: ${remedy}`;
  });
  return [
    '',
    describeUses(whatIsUsed(findings)),
    ...(unlocks.length > 0 ? ['To unlock more:', ...unlocks] : []),
  ];
}
