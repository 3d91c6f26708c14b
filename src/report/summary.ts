import type { Settings } from '../config/options.js';
import type { EventOf } from '../host/events.js';
import { CLASSES } from '../policy/classes.js';
import { groupBy, sum } from '../util/collections.js';
import { quote } from '../util/shell-quote.js';
import { count, formatBytes, formatSeconds, listSome } from '../util/units.js';
import { describeIntensity } from './intensity-text.js';
import type { JobState } from './job-state.js';
import { describeFall, describeGaps, describeStay } from './reasons.js';

const MAX_NAMES = 4;
const MAX_STARTS = 2;

type Interval = EventOf<'interval'>;

function listPrograms(counts: Iterable<readonly [string, number]>): string {
  const names = [...counts].filter(([, amount]) => amount > 0).sort((a, b) => b[1] - a[1]);
  const shown = names.slice(0, MAX_NAMES).map(([name, amount]) => (amount > 1 ? `${name} x${amount}` : name));
  return [...shown, ...(names.length > MAX_NAMES ? ['others'] : [])].join(', ');
}

function classLines({ busy }: Interval, source: EventOf<'source'>['source']): string[] {
  const programs = (threads: typeof busy): string =>
    listPrograms(
      [...groupBy(threads, ({ thread }) => thread.process.name)].map(([name, { length }]) => [name, length]),
    );
  const measured = CLASSES.flatMap((name) => {
    const threads = busy.filter(({ reading }) => reading?.class === name);
    if (threads.length === 0) return [];
    const values = threads.map(({ reading }) => reading!);
    return `  ${count(threads.length, name)} (${programs(threads)}): ${describeIntensity(source, values)}`;
  });
  const unmeasured = groupBy(
    busy.filter(({ reading }) => !reading),
    (thread) => thread.unmeasured,
  );
  return [
    ...measured,
    ...[...unmeasured].map(
      ([why, threads]) => `  ${threads.length} not measured (${programs(threads)}): ${why}`,
    ),
  ];
}

function stayLines({ stays }: JobState): string[] {
  return [...stays].flatMap(([reason, counts]) => {
    const total = sum(counts.values(), Number);
    return total > 0
      ? `left ${count(total, 'process', 'processes')} in place (${listPrograms(counts)}): ${describeStay(reason)}`
      : [];
  });
}

function samplerLine({ sampler, source, machine, pinnedThreads, movedBytes }: JobState): string[] {
  if (!sampler || pinnedThreads + movedBytes === 0 || machine!.movableNodes.size < 2) return [];
  const { whyNone, kernelBalances } = sampler;
  const how = sampler.source
    ? sampler.source === 'registers'
      ? 'register samples'
      : `${sampler.source} addresses`
    : `referenced mappings; no address samples${whyNone === source!.detail ? ', for the same reason' : `: ${whyNone}`}`;
  return [`hot pages from ${how}${kernelBalances ? "; the kernel's balancing was on too" : ''}`];
}

/** No variable helps: OpenBLAS takes the smaller of its variables and the mask. */
function poolLine({ narrowedPrograms }: JobState, { dryRun }: Settings): string[] {
  const names = [...narrowedPrograms];
  return names.length === 0 || dryRun
    ? []
    : [
        `narrowed the CPU masks of ${listSome(names)}, so a thread pool that started later, such as OpenBLAS's, may have had fewer threads; to prevent that, load the library first or add --leave-alone ${quote(names[0]!)}`,
      ];
}

function whyIdle(state: JobState, { busy }: Interval, settings: Settings): string {
  const { machine, hadFault, hasAdmitted, stays } = state;
  if (settings.policy === 'none') return 'the policy none only observes';
  if (machine!.domains.length < 2) return 'with one memory domain there is nowhere to spread threads';
  if (hadFault) return 'see the message above';
  if (!hasAdmitted && describeGaps(state)) return 'dino saw too little of the job';
  if (busy.length < 2) return 'the job never had two busy threads to place';
  if (busy.every(({ reading }) => !reading)) return 'there was no usable measurement';
  if (!hasAdmitted) return 'the threads were not measured for long enough to place them';
  // Brief helpers are never measured, and say nothing about the rest.
  const reasons = [...stays]
    .flatMap(([reason, counts]) =>
      reason !== 'unmeasured' && sum(counts.values(), Number) > 0 ? reason : [],
    )
    .join();
  if (reasons === 'left-out') return 'the policy placed no thread';
  const isWellPlaced =
    reasons === 'well-placed' && busy.filter(({ reading }) => !reading).length < busy.length / 4;
  return isWellPlaced ? 'the job was well placed' : 'no thread could be placed better';
}

const hasChangedMasks = ({ hasPlacedRanks, widenedRanks }: JobState): boolean =>
  hasPlacedRanks || widenedRanks > 0;

function shareLines({ starts, widenedRanks }: JobState): string[] {
  const widened = `the threads of ${count(widenedRanks, 'rank')} waited for a CPU, so dino gave ${widenedRanks === 1 ? 'it' : 'them'} more`;
  const distinct = new Set([...starts.values()].flatMap((text) => text ?? []));
  return [...[...distinct].slice(0, MAX_STARTS), ...(widenedRanks > 0 ? [widened] : [])];
}

function outcome(state: JobState, interval: Interval, settings: Settings): string {
  const { pinnedThreads, threadMoves, movedBytes } = state;
  if (pinnedThreads + movedBytes === 0)
    return `nothing ${hasChangedMasks(state) ? 'else ' : ''}was changed: ${whyIdle(state, interval, settings)}`;
  const work = `pinned ${count(pinnedThreads, 'thread')}, made ${count(threadMoves, 'move')} between domains, and moved ${movedBytes > 0 ? `${formatBytes(movedBytes)} of` : 'no'} memory`;
  return settings.dryRun ? `dry run: would have ${work}` : work;
}

/** The few lines at the end of a run. `host` is named where a job may have other supervisors. */
export function summaryOf(state: JobState, settings: Settings, host?: string): string[] {
  const { machine, source, busiest } = state;
  if (!machine || !source || !busiest)
    return [
      ...shareLines(state),
      `nothing was measured, and nothing ${hasChangedMasks(state) ? 'else ' : ''}was changed`,
    ];
  if (busiest.busy.length === 0 && state.delegations.size > 0) return [...state.delegations];
  const nodes = new Set(machine.domains.map((domain) => domain.node)).size;
  const place = `${count(machine.domains.length, 'domain')} on ${count(nodes, 'node')}`;
  const job = `${count(busiest.threads, 'thread')} in ${count(busiest.processes, 'process', 'processes')}`;
  return [
    `${host === undefined ? '' : `host ${host}, `}policy ${settings.policy}, ${place}, ${formatSeconds(state.seconds)}; at its busiest ${job}, ${busiest.busy.length} busy`,
    source.source === 'counters'
      ? `measured with perf counters: ${source.detail}`
      : `measured with ${source.estimate ? 'an estimate from register samples' : 'the footprint estimate'}; no counters: ${source.detail}`,
    ...classLines(busiest, source.source),
    ...shareLines(state),
    ...stayLines(state),
    ...[describeFall(state.locality), describeGaps(state)].filter((line) => line !== undefined),
    ...poolLine(state, settings),
    ...samplerLine(state),
    outcome(state, busiest, settings),
    ...state.notes,
    ...state.delegations,
  ];
}
