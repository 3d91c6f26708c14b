// The lines at the end of a run.
import { CLASSES } from '../../policy/classes.js';
import { groupBy } from '../../util/collections.js';
import { quote } from '../../util/shell-quote.js';
import { count, formatSeconds, listSome } from '../../util/units.js';
import { describeParts } from './account.js';
import { describeActions, listPrograms, staysOf } from './actions.js';
import { describeIntensity } from './intensity-text.js';
import type { JobModel } from './job-model.js';
import { describeGaps } from './reasons.js';
import { verdictOf } from './verdict.js';

const MOST_NOTES = 5;

function classLines({ peak, playback }: JobModel): string[] {
  const byClass = groupBy(peak!.busy, (thread) => thread.class);
  return [...CLASSES, undefined].flatMap((name) => {
    const threads = byClass.get(name);
    if (!threads) return [];
    const programs = listPrograms(threads.map(({ process }) => process));
    return name
      ? `  ${count(threads.length, name)} (${programs}): ${describeIntensity(playback.source!.source, threads)}`
      : `  ${threads.length} not measured (${programs}): ${peak!.whyUnmeasured}`;
  });
}

function samplerLine({ sampler, playback, nodes, pinnedThreads, movedBytes }: JobModel): string[] {
  if (!sampler || pinnedThreads.count + movedBytes === 0 || nodes < 2) return [];
  const { source, whyNone, kernelBalances } = sampler;
  const how = source
    ? source === 'registers'
      ? 'register samples'
      : `${source} addresses`
    : `referenced mappings; no address samples${whyNone === playback.source!.detail ? ', for the same reason' : `: ${whyNone}`}`;
  return [`hot pages from ${how}${kernelBalances ? "; the kernel's balancing was on too" : ''}`];
}

/** No variable helps: OpenBLAS takes the smaller of its variables and the mask. */
function poolLine(
  { narrowedPrograms, hasGrownSinceNarrowing, settings }: JobModel,
  verbose: boolean,
): string[] {
  const names = [...narrowedPrograms];
  return names.length === 0 || settings.dryRun || !(verbose || hasGrownSinceNarrowing)
    ? []
    : [
        `narrowed the CPU masks of ${listSome(names)}, so a thread pool that started later, such as OpenBLAS's, may have had fewer threads; to prevent that, load the library first or add --leave-alone ${quote(names[0]!)}`,
      ];
}

/** How the job was measured, and what was found for each kind of thread. */
function detailLines(model: JobModel): string[] {
  const { playback, peak, settings, account } = model;
  const { machine, source } = playback;
  if (!machine || !source || !peak) return [];
  const place = `${count(machine.domains.length, 'domain')} on ${count(model.nodes, 'node')}`;
  const job = `${count(peak.threads, 'thread')} in ${count(peak.processes, 'process', 'processes')}`;
  return [
    `policy ${settings.policy}, ${place}, ${formatSeconds(model.seconds)}; at its busiest ${job}, ${peak.busy.length} busy`,
    ...(account.report ? [`CPU time: ${describeParts(account.report)}`] : []),
    source.source === 'counters'
      ? `measured with perf counters: ${source.detail}`
      : `measured with ${source.estimate ? 'an estimate from register samples' : 'the footprint estimate'}; no counters: ${source.detail}`,
    ...classLines(model),
    ...staysOf(model).map(({ text }) => text),
    ...samplerLine(model),
    ...model.notes('detail').slice(0, MOST_NOTES),
  ];
}

interface Occasion {
  readonly verbose: boolean;
  /** Named where a job may have other supervisors. */
  readonly host?: string;
  readonly recording?: string;
  /** Whether the supervisor ends before the job, having nothing left to do. */
  readonly hasLeft?: boolean;
}

export function summaryOf(model: JobModel, { verbose, host, recording, hasLeft }: Occasion): string[] {
  const delegations = model.notes('delegated');
  if (model.mostBusy === 0 && delegations.length > 0) return delegations;
  const [first, ...rest] = hasLeft
    ? [
        `${describeActions(model, true) ?? 'nothing was changed'}; with --policy none, dino now leaves the job to itself`,
      ]
    : verdictOf(model, recording).lines;
  return [
    host === undefined ? first! : `host ${host}: ${first}`,
    ...rest,
    ...[describeGaps(model) ?? []].flat(),
    ...poolLine(model, verbose),
    ...model.notes(undefined).slice(0, MOST_NOTES),
    ...delegations,
    ...(verbose ? detailLines(model) : []),
  ];
}
