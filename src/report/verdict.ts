// The few lines that say whether a job had a problem, what dino did, whether that helped, and what to do next.
import type { Settings } from '../config/options.js';
import { count, formatBytes, formatPercent, formatSeconds } from '../util/units.js';
import { describeActions, describeObstacle, whyIdle } from './actions.js';
import { describeCoverage } from './coverage.js';
import type { Problem } from './findings/finding.js';
import { findingsOfData } from './findings/of-data.js';
import { describeImbalance, describeStarved, findingsOfThreads } from './findings/of-threads.js';
import type { JobState } from './job-state.js';
import { describeFall } from './reasons.js';

const MOST_PROBLEMS = 2;
/** Of hot memory. A job that is placed as well as it can be reads above this. */
const LEAST_LOCALITY = 0.8;
const NOTABLE_WAIT = 0.1;
const RECORD = 'add --record run.jsonl, and read "dino report run.jsonl"';

/** The worst first. Those that dino has mended are told as they were before it acted. */
function problemsOf(state: JobState, { policy, dryRun }: Settings): Problem[] {
  const { crowding, beforeMoves, locality, machine } = state;
  const lasting = findingsOfThreads(crowding, dryRun ? 'none' : policy);
  const [ofCpus, ofDomains] = [
    lasting.filter(({ kind }) => kind === 'shared-core' || kind === 'oversubscribed'),
    lasting.filter(({ kind }) => kind === 'lopsided'),
  ];
  // What a binding was seen to do says more than what it was expected to.
  const starts = state.startProblems.filter(({ action }) => action || ofCpus.length === 0);
  const starved = ofCpus.length + starts.length === 0 && beforeMoves?.starved;
  const imbalance = ofDomains.length === 0 && state.movedThreads > 0 && beforeMoves?.imbalance;
  const fall = describeFall(locality);
  const remote =
    locality && locality.first < LEAST_LOCALITY
      ? `only ${formatPercent(locality.first)} of the hot memory was on the node of the threads that used it`
      : fall;
  const problems = [
    ...ofCpus,
    ...starts,
    ...(starved ? [describeStarved(starved)] : []),
    ...(state.widenedRanks > 0 && !starved && ofCpus.length + starts.length === 0
      ? [{ what: `the threads of ${count(state.widenedRanks, 'rank')} waited for a CPU` }]
      : []),
    ...findingsOfData(state.profile, (machine?.cpusOfNode.size ?? 1) > 1),
    ...(remote ? [{ what: remote }] : []),
    ...ofDomains,
    ...(imbalance ? [{ what: describeImbalance(imbalance) }] : []),
    ...lasting.filter(({ kind }) => kind === 'idle-domain' && ofCpus.length + ofDomains.length === 0),
  ];
  if (problems.length > 0 || state.movedBytes === 0) return problems;
  // Pages can move before the first locality is known.
  return [
    { what: `${formatBytes(state.movedBytes)} of memory had to be brought to the threads that used it` },
  ];
}

function describeMeasured({ coverage, busiest }: JobState): string {
  const share = describeCoverage(coverage.measuredShare);
  const why = busiest?.busy.find(({ unmeasured }) => unmeasured)?.unmeasured;
  return coverage.isTooLittle ? `only ${share}${why ? `, because ${why}` : ''}` : share;
}

function describeHealth(state: JobState): string {
  const { mostBusy, busiest, locality, seconds, atBusiest, coverage } = state;
  const time = formatSeconds(seconds);
  if (mostBusy === 0) return `nothing to judge: no thread was seen to be busy in ${time}`;
  const threads = mostBusy > 1 ? `up to ${mostBusy} busy threads` : '1 busy thread';
  // Nothing in the job explains it, or that would be a problem.
  const wait =
    atBusiest.wait >= 2 * NOTABLE_WAIT
      ? `, but ${formatPercent(atBusiest.wait)} of the time went to waiting for a CPU, as under other load`
      : '';
  if (coverage.isTooLittle)
    return `no verdict on the memory use of ${threads} in ${time}${wait}; measured: ${describeMeasured(state)}`;
  const hungry = busiest!.busy.filter(({ reading }) => reading && reading.class !== 'turtle').length;
  const local = locality ? `, ${formatPercent(locality.latest)} of hot memory local` : '';
  return `no problem found in ${time}: ${threads}, ${hungry || 'none'} memory-hungry${local}${wait}; measured: ${describeMeasured(state)}`;
}

/** dino cannot know how long the job would have taken, so this is only what it saw change. */
function describeResult(state: JobState): string[] {
  const { locality, beforeMoves, atBusiest, mostBusy } = state;
  const gaveCpus = state.hasPlacedRanks || state.widenedRanks > 0 || beforeMoves?.starved !== undefined;
  const { wait, imbalance } = atBusiest;
  const results = [
    gaveCpus &&
      mostBusy > 0 &&
      (wait < NOTABLE_WAIT
        ? 'the threads then had the CPUs that they wanted'
        : `the threads still waited for a CPU ${formatPercent(wait)} of the time`),
    beforeMoves?.imbalance &&
      state.movedThreads > 0 &&
      `the memory-hungry threads ${imbalance ? 'were still unevenly' : 'ended evenly'} spread`,
    locality && `${formatPercent(locality.latest)} of the hot memory was local at the end`,
  ].filter((text) => typeof text === 'string');
  return results.length > 0 ? [`result: ${results.join(', and ')}`] : [];
}

function nextStep(state: JobState, problems: readonly Problem[]): string | undefined {
  const { recording, busiest, machine, locality, sampler } = state;
  const remedies = [...new Set(problems.slice(0, MOST_PROBLEMS).flatMap(({ remedy }) => remedy ?? []))];
  // Threads that had to be moved, or should have been, can start there.
  const isWorthAdvice =
    state.movedThreads > 0 || findingsOfThreads(state.crowding, '').some(({ kind }) => kind === 'lopsided');
  const advice = `to start later runs well placed, ${recording === undefined ? 'add --record run.jsonl, and ' : ''}see "dino advise ${recording ?? 'run.jsonl'}"`;
  if (isWorthAdvice) remedies.push(advice);
  if (remedies.length > 0) return remedies.join('; ');
  if (recording !== undefined) return `for the details, read "dino report ${recording}"`;
  if (!sampler?.source || sampler.source === 'page-faults') return undefined;
  if (locality && locality.first < LEAST_LOCALITY)
    return `to learn which arrays and functions cause that, ${RECORD}`;
  const hungry = busiest?.busy.filter(({ reading }) => reading && reading.class !== 'turtle') ?? [];
  const hasTeam = new Set(hungry.map(({ thread }) => thread.process)).size < hungry.length;
  return hasTeam && machine!.cpusOfNode.size === 1
    ? `to learn how its memory would lie on a machine with several nodes, ${RECORD}`
    : undefined;
}

export function verdictOf(state: JobState, settings: Settings): string[] {
  const problems = problemsOf(state, settings);
  const more = problems.length > MOST_PROBLEMS ? ` (and ${problems.length - MOST_PROBLEMS} more)` : '';
  const named = problems.slice(0, MOST_PROBLEMS).map(({ what }) => `problem: ${what}`);
  const actions = describeActions(state, settings);
  const obstacle = actions.hasMoved ? describeObstacle(state) : undefined;
  const next = nextStep(state, problems);
  return [
    ...(named.length > 0 ? named.with(-1, named.at(-1)! + more) : [describeHealth(state)]),
    actions.text === undefined
      ? `nothing was changed: ${whyIdle(state, settings)}`
      : `action: ${[actions.text, ...(obstacle ? [obstacle] : [])].join('; ')}`,
    ...(actions.text === undefined || settings.dryRun || problems.length === 0 ? [] : describeResult(state)),
    ...(problems.length > 0 && state.mostBusy > 0 ? [`measured: ${describeMeasured(state)}`] : []),
    ...(next ? [`next: ${next}`] : []),
  ];
}
