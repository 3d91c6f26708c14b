// What dino did to a job, or why it did nothing.
import { basename } from 'node:path';
import { groupBy, minBy } from '../../util/collections.js';
import { count, formatBytes, listSome } from '../../util/units.js';
import { describeShares } from './findings/of-ranks.js';
import type { JobModel } from './job-model.js';
import { describeGaps, describeStay } from './reasons.js';

const MAX_NAMES = 4;
const NO_OBSTACLES = ['well-placed', 'alone', 'left-out', 'unmeasured'];

export function listPrograms(members: readonly { name: string }[]): string {
  const names = [...groupBy(members, ({ name }) => name)].sort((a, b) => b[1].length - a[1].length);
  const shown = names
    .slice(0, MAX_NAMES)
    .map(([name, { length }]) => (length > 1 ? `${name} x${length}` : name));
  return [...shown, ...(names.length > MAX_NAMES ? ['others'] : [])].join(', ');
}

export const staysOf = ({ processes }: JobModel): { reason: string; processes: number; text: string }[] =>
  [...groupBy(processes.values(), ({ stay }) => stay)].flatMap(([reason, own]) => {
    const left = `left ${count(own.length, 'process', 'processes')} in place (${listPrograms(own)})`;
    return reason === null ? [] : { reason, processes: own.length, text: `${left}: ${describeStay(reason)}` };
  });

/** The reason that kept the most processes in place. Brief helpers are never measured, and are ignored. */
function describeObstacle(model: JobModel): string | undefined {
  const busy = model.peak?.busy ?? [];
  const isMuchUnmeasured = busy.filter((thread) => !thread.class).length >= busy.length / 4;
  const obstacles = staysOf(model).filter(
    ({ reason }) => !NO_OBSTACLES.includes(reason) || (reason === 'unmeasured' && isMuchUnmeasured),
  );
  return minBy(obstacles, ({ processes }) => -processes)?.text;
}

export function whyIdle(model: JobModel): string {
  const { playback, peak, remarks, hasMeasured, settings } = model;
  if (settings.policy === 'none') return 'the policy none only observes';
  if (!playback.machine || !peak) return 'nothing was measured';
  if (playback.machine.domains.length < 2)
    return 'this machine has one memory domain, so there is no better place for a thread';
  if (remarks.some(({ type }) => type === 'fault')) return 'see the message above';
  const reasons = staysOf(model).flatMap(({ reason }) => (reason === 'unmeasured' ? [] : reason));
  const wasJudged = hasMeasured || reasons.length > 0;
  if (!wasJudged && describeGaps(model)) return 'dino saw too little of the job';
  if (model.mostBusy < 2) return 'the job never had two busy threads to place';
  if (peak.busy.every((thread) => !thread.class)) return 'the threads were not measured';
  if (!wasJudged) return 'the threads were not measured for long enough to place them';
  const otherwise = { 'left-out': 'the policy placed no thread', 'well-placed': 'the job was well placed' };
  return (
    describeObstacle(model) ??
    (model.coverage.isTooLittle ? 'too little of the job was measured' : undefined) ??
    otherwise[reasons.join() as keyof typeof otherwise] ??
    'no thread could be placed better'
  );
}

/** Undefined if it did nothing. `hasLeft` is for a supervisor that ends before the job, having placed it. */
export function describeActions(model: JobModel, hasLeft = false): string | undefined {
  const { settings, movedBytes, placedByFile } = model;
  const [widened, homed, moved] = [
    model.widenedRanks.count,
    model.homedRanks.count,
    model.movedThreads.count,
  ];
  // Such a thread has stayed where the job put it.
  const held = model.pinnedThreads.count - moved;
  const placed = [...placedByFile].map(([what, amount]) =>
    count(amount, what, what === 'process' ? 'processes' : undefined),
  );
  const steps = [
    placed.length > 0 && `placed ${listSome(placed)} as ${basename(settings.placement)} says`,
    widened > 0 &&
      `gave ${count(widened, 'rank')} more CPUs${model.hasGivenBack ? ' while others did not need them' : ''}`,
    homed > 0 && `kept ${count(homed, 'unbound rank')} on a NUMA node each`,
    moved > 0 && `moved ${count(moved, 'thread')} between memory domains`,
    movedBytes > 0 && `moved ${formatBytes(movedBytes)} of memory`,
    held > 0 && `held ${count(held, 'thread')} where ${held > 1 ? 'they' : 'it'} ran`,
  ].filter((step) => step !== false);
  const all = [
    ...describeShares([...model.ranks.values()]),
    ...(steps.length > 0
      ? [`${settings.dryRun ? 'none in a dry run, but dino would have ' : ''}${listSome(steps)}`]
      : []),
  ];
  const isWorthAReason = !hasLeft && (model.playback.machine?.domains.length ?? 0) > 1;
  const reason =
    moved + movedBytes > 0
      ? describeObstacle(model)
      : isWorthAReason && `nothing was moved: ${whyIdle(model)}`;
  return all.length > 0 ? [...all, ...(reason ? [reason] : [])].join('; ') : undefined;
}
