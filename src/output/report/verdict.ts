// At most five lines: the job's largest loss, its problems, what dino did and whether that helped, and what to do next.
import { formatPercent, formatSeconds } from '../../util/units.js';
import { describeLoss, largestLoss, type Loss } from './account.js';
import { describeActions, whyIdle } from './actions.js';
import { describeCoverage } from './coverage.js';
import { describeRemedy, type Finding, type FindingKind } from './findings/finding.js';
import { findingsOf } from './findings/findings.js';
import { isHungry } from './findings/thread-evidence.js';
import type { JobModel } from './job-model.js';

const MOST_PROBLEMS = 2;
const NOTABLE_WAIT = 0.1;
/** The user sees these for themselves, or is told apart. */
const NO_PROBLEMS: readonly FindingKind[] = ['failed', 'fault', 'unmeasured'];

function describeMeasured({ coverage, peak, sampler }: JobModel): string {
  const share = describeCoverage(coverage.measuredShare);
  if (!coverage.isTooLittle) return `measured: ${share}`;
  const why = peak?.busy.some((thread) => !thread.class) && peak.whyUnmeasured;
  // Samples measure a process of any size.
  const cure =
    sampler?.source === null && sampler.whyNone ? `; dino had no samples, because ${sampler.whyNone}` : '';
  return `measured: only ${share}${why ? `, because ${why}` : ''}${cure}`;
}

function describeHealth({ mostBusy, peak, locality, seconds, coverage }: JobModel): string {
  const time = formatSeconds(seconds);
  if (mostBusy === 0) return `nothing to judge: no thread was seen to be busy in ${time}`;
  const threads = mostBusy > 1 ? `up to ${mostBusy} busy threads` : '1 busy thread';
  if (coverage.isTooLittle) return `no verdict on the memory use of ${threads} in ${time}`;
  const local = locality ? `, ${formatPercent(locality.latest)} of hot memory local` : '';
  return `no problem found in ${time}: ${threads}, ${peak!.busy.filter(isHungry).length || 'none'} memory-intensive${local}`;
}

/** dino cannot know how long the job would have taken, so this is only what it saw change. */
function describeResult({
  locality,
  beforeMoves,
  peak,
  mostBusy,
  ranks,
  widenedRanks,
  movedThreads,
}: JobModel): string | undefined {
  const hasShares = [...ranks.values()].some(({ share, keptBy }) => share !== null && !keptBy);
  const gaveCpus = hasShares || widenedRanks.count > 0 || beforeMoves?.starved !== undefined;
  const { wait = 0, imbalance } = peak?.moment ?? {};
  const results = [
    gaveCpus &&
      mostBusy > 0 &&
      (wait < NOTABLE_WAIT
        ? 'the threads then had the CPUs that they wanted'
        : `the threads still waited for a CPU ${formatPercent(wait)} of the time`),
    beforeMoves?.imbalance &&
      movedThreads.count > 0 &&
      `the memory-intensive threads ${imbalance ? 'were still unevenly' : 'ended evenly'} spread`,
    locality && `${formatPercent(locality.latest)} of the hot memory was local at the end`,
  ].filter((text) => typeof text === 'string');
  return results.length > 0 ? `result: ${results.join(', and ')}` : undefined;
}

function nextSteps(
  model: JobModel,
  problems: readonly Finding[],
  loss: Loss | undefined,
  recording?: string,
): string[] {
  const remedies = problems.flatMap(({ remedy, isMended }) =>
    remedy ? `${isMended ? 'to have that without dino, ' : ''}${describeRemedy(remedy)}` : [],
  );
  const unusedCpus = loss?.kind === 'unused' ? Math.round(loss.seconds / model.seconds - 0.25) : 0;
  if (problems.length === 0 && unusedCpus > 0)
    remedies.push('ask for fewer CPUs, or start more ranks or threads');
  // Threads that had to be moved, or should have been, can start there.
  if (problems.some(({ kind }) => kind === 'lopsided') || model.movedThreads.count > 0)
    remedies.push(
      `to start later runs well placed, ${recording === undefined ? 'add --record run.jsonl, and ' : ''}see "dino advise ${recording ?? 'run.jsonl'}"`,
    );
  if (remedies.length > 0) return [...new Set(remedies)];
  if (recording !== undefined) return [`for the details, read "dino report ${recording}"`];
  return model.account.report?.samples
    ? ['for each rank, function and array, add --record run.jsonl, and read "dino report run.jsonl"']
    : [];
}

interface Verdict {
  /** The largest loss. */
  readonly lost: string | undefined;
  /** What dino did, or why it did nothing. */
  readonly action: string;
  /** The whole of it, as the summary gives it. */
  readonly lines: string[];
}

/** `recording` is the path of the job's, if it has one. */
export function verdictOf(model: JobModel, recording?: string): Verdict {
  const account = model.account.report;
  const loss = model.mostBusy > 0 ? largestLoss(account) : undefined;
  const lost = loss && `lost: ${describeLoss(loss, account!)}`;
  const all = findingsOf(model).filter(({ kind }) => !NO_PROBLEMS.includes(kind));
  // A domain that stays empty follows from any other problem with the threads.
  const problems = all.filter(({ kind }) => kind !== 'idle-domain' || all.length === 1);
  const done = describeActions(model);
  const action = [
    done === undefined ? `nothing was changed: ${whyIdle(model)}` : `action: ${done}`,
    done !== undefined && !model.settings.dryRun && problems.length > 0 && describeResult(model),
    model.mostBusy > 0 && describeMeasured(model),
  ]
    .filter(Boolean)
    .join('; ');
  if (!lost && problems.length === 0) return { lost, action, lines: [`${describeHealth(model)}; ${action}`] };

  const shown = problems.slice(0, MOST_PROBLEMS);
  const more = problems.length > shown.length ? ` (and ${problems.length - shown.length} more)` : '';
  const next = nextSteps(model, shown, loss, recording);
  const lines = [
    ...(lost ? [lost] : []),
    ...shown.map(({ what }, at) => `problem: ${what}${at === shown.length - 1 ? more : ''}`),
    action,
    ...(next.length > 0 ? [`next: ${next.join('; ')}`] : []),
  ];
  return { lost, action, lines };
}
