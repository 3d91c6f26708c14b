import type { Settings } from '../config/options.js';
import type { EventOf } from '../host/events.js';
import { CLASSES } from '../policy/classes.js';
import { groupBy } from '../util/collections.js';
import { quote } from '../util/shell-quote.js';
import { count, formatSeconds, listSome } from '../util/units.js';
import { describeActions, listPrograms, staysOf } from './actions.js';
import { describeIntensity } from './intensity-text.js';
import type { JobState } from './job-state.js';
import { describeGaps } from './reasons.js';
import { verdictOf } from './verdict.js';

type Interval = EventOf<'interval'>;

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
function poolLine(
  { narrowedPrograms, hasGrownSinceNarrowing }: JobState,
  { dryRun, verbose }: Settings,
): string[] {
  const names = [...narrowedPrograms];
  return names.length === 0 || dryRun || !(verbose || hasGrownSinceNarrowing)
    ? []
    : [
        `narrowed the CPU masks of ${listSome(names)}, so a thread pool that started later, such as OpenBLAS's, may have had fewer threads; to prevent that, load the library first or add --leave-alone ${quote(names[0]!)}`,
      ];
}

/** How the job was measured, and what was found for each kind of thread. */
function detailLines(state: JobState, settings: Settings): string[] {
  const { machine, source, busiest } = state;
  if (!machine || !source || !busiest) return [];
  const nodes = new Set(machine.domains.map((domain) => domain.node)).size;
  const place = `${count(machine.domains.length, 'domain')} on ${count(nodes, 'node')}`;
  const job = `${count(busiest.threads, 'thread')} in ${count(busiest.processes, 'process', 'processes')}`;
  return [
    `policy ${settings.policy}, ${place}, ${formatSeconds(state.seconds)}; at its busiest ${job}, ${busiest.busy.length} busy`,
    source.source === 'counters'
      ? `measured with perf counters: ${source.detail}`
      : `measured with ${source.estimate ? 'an estimate from register samples' : 'the footprint estimate'}; no counters: ${source.detail}`,
    ...classLines(busiest, source.source),
    ...staysOf(state).map(({ text }) => text),
    ...samplerLine(state),
    ...state.details,
  ];
}

/** The lines at the end of a run. `host` is named where a job may have other supervisors. */
export function summaryOf(state: JobState, settings: Settings, host?: string): string[] {
  if (state.mostBusy === 0 && state.delegations.size > 0) return [...state.delegations];
  const left = `${describeActions(state, settings).text ?? 'nothing was changed'}; with --policy none, dino now leaves the job to itself`;
  const [first, ...rest] = state.hasLeft ? [left] : verdictOf(state, settings);
  return [
    host === undefined ? first! : `host ${host}: ${first}`,
    ...rest,
    ...[describeGaps(state) ?? []].flat(),
    ...poolLine(state, settings),
    ...state.notes,
    ...state.delegations,
    ...(settings.verbose ? detailLines(state, settings) : []),
  ];
}
