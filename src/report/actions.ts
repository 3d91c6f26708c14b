// What dino did to a job, or why it did nothing.
import { basename } from 'node:path';
import type { Settings } from '../config/options.js';
import type { StayReason } from '../host/events.js';
import { minBy, sum } from '../util/collections.js';
import { count, formatBytes, listSome } from '../util/units.js';
import type { JobState } from './job-state.js';
import { describeGaps, describeStay } from './reasons.js';

const MAX_NAMES = 4;
const NO_OBSTACLES: readonly StayReason[] = ['well-placed', 'alone', 'left-out', 'unmeasured'];

export function listPrograms(counts: Iterable<readonly [string, number]>): string {
  const names = [...counts].filter(([, amount]) => amount > 0).sort((a, b) => b[1] - a[1]);
  const shown = names.slice(0, MAX_NAMES).map(([name, amount]) => (amount > 1 ? `${name} x${amount}` : name));
  return [...shown, ...(names.length > MAX_NAMES ? ['others'] : [])].join(', ');
}

export const staysOf = ({ stays }: JobState): { reason: StayReason; processes: number; text: string }[] =>
  [...stays].flatMap(([reason, counts]) => {
    const processes = sum(counts.values(), Number);
    const text = `left ${count(processes, 'process', 'processes')} in place (${listPrograms(counts)}): ${describeStay(reason)}`;
    return processes > 0 ? { reason, processes, text } : [];
  });

/** The one that held the most processes. Brief helpers are never measured, and say nothing about the rest. */
export function describeObstacle(state: JobState): string | undefined {
  const busy = state.busiest?.busy ?? [];
  const isMuchUnmeasured = busy.filter(({ reading }) => !reading).length >= busy.length / 4;
  const obstacles = staysOf(state).filter(
    ({ reason }) => !NO_OBSTACLES.includes(reason) || (reason === 'unmeasured' && isMuchUnmeasured),
  );
  return minBy(obstacles, ({ processes }) => -processes)?.text;
}

export function whyIdle(state: JobState, settings: Settings): string {
  const { machine, busiest, hadFault, hasAdmitted } = state;
  if (settings.policy === 'none') return 'the policy none only observes';
  if (!machine || !busiest) return 'nothing was measured';
  if (machine.domains.length < 2)
    return 'this machine has one memory domain, so there is no better place for a thread';
  if (hadFault) return 'see the message above';
  if (!hasAdmitted && describeGaps(state)) return 'dino saw too little of the job';
  if (state.mostBusy < 2) return 'the job never had two busy threads to place';
  if (busiest.busy.every(({ reading }) => !reading)) return 'there was no usable measurement';
  if (!hasAdmitted) return 'the threads were not measured for long enough to place them';
  const reasons = staysOf(state).flatMap(({ reason }) => (reason === 'unmeasured' ? [] : reason));
  const otherwise = { 'left-out': 'the policy placed no thread', 'well-placed': 'the job was well placed' };
  return (
    describeObstacle(state) ??
    (state.coverage.isTooLittle ? 'too little of the job was measured' : undefined) ??
    otherwise[reasons.join() as keyof typeof otherwise] ??
    'no thread could be placed better'
  );
}

/** `text` is undefined if it did nothing. A thread that was only held has stayed where the job put it. */
export function describeActions(
  state: JobState,
  settings: Settings,
): { text: string | undefined; hasMoved: boolean } {
  const { widenedRanks, movedThreads, movedBytes, pinnedThreads } = state;
  const held = pinnedThreads - movedThreads;
  const { rank, process, thread } = state.placedByFile;
  const placed = [
    rank && count(rank, 'rank'),
    process && count(process, 'process', 'processes'),
    thread && count(thread, 'thread'),
  ].filter((part) => part !== 0);
  const steps = [
    placed.length > 0 && `placed ${listSome(placed)} as ${basename(settings.placement)} says`,
    widenedRanks > 0 &&
      `gave ${count(widenedRanks, 'rank')} more CPUs${state.hasGivenBack ? ' while others did not need them' : ''}`,
    state.homedRanks.size > 0 && `kept ${count(state.homedRanks.size, 'unbound rank')} on a NUMA node each`,
    movedThreads > 0 && `moved ${count(movedThreads, 'thread')} between memory domains`,
    movedBytes > 0 && `moved ${formatBytes(movedBytes)} of memory`,
    held > 0 && `held ${count(held, 'thread')} where ${held > 1 ? 'they' : 'it'} ran`,
  ].filter((step) => step !== false);
  const work =
    steps.length > 0
      ? [`${settings.dryRun ? 'none in a dry run, but dino would have ' : ''}${listSome(steps)}`]
      : [];
  const all = [...new Set(state.startProblems.flatMap(({ action }) => action ?? [])), ...work];
  const hasMoved = movedThreads + movedBytes > 0;
  const isWorthAReason = !hasMoved && !state.hasLeft && (state.machine?.domains.length ?? 0) > 1;
  const reason = isWorthAReason ? [`nothing was moved: ${whyIdle(state, settings)}`] : [];
  return { text: all.length > 0 ? [...all, ...reason].join('; ') : undefined, hasMoved };
}
