import { addTo, ascending, sum } from '../util/collections.js';
import { readRecording } from '../recording/reader.js';
import { findingsOf, type Finding } from './findings.js';
import {
  classOfSpot,
  domainOfSpot,
  History,
  type Move,
  type ProcessHistory,
  type ShownClass,
} from './history.js';
import { describeGaps } from './reasons.js';
import { largest } from './tally.js';

export interface ProcessReport {
  readonly id: number;
  readonly name: string;
  readonly threads: number;
  readonly busySeconds: number;
  /** The class of most of its threads, through time. */
  readonly classes: { from: number; to: number; class: ShownClass }[];
  /** Where it last ran. */
  readonly domains: number[];
  readonly locality: number | null;
  readonly finalLocality: number | null;
  readonly threadMoves: number;
  readonly movedBytes: number;
  /** Why dino left it where it was. */
  readonly stay: string | null;
  /** Those whose accesses were sampled. Threads with one `group` share their data. */
  readonly sampledThreads: readonly { id: number; finalLocality: number; group: number | null }[];
}

/** What `dino report --json` prints for one recording. */
export interface HostReport {
  readonly file: string;
  readonly host: string;
  readonly job: string;
  readonly startedAt: string;
  readonly policy: string;
  readonly dryRun: boolean;
  readonly seconds: number;
  readonly incomplete: string | null;
  readonly domains: readonly { id: number; node: number; cpus: readonly number[] }[];
  readonly source: 'counters' | 'footprint' | null;
  /** What stood in for the footprint, on its scale. */
  readonly estimate: 'registers' | null;
  readonly addressSource: string | null;
  readonly busyThreads: number;
  readonly processes: readonly ProcessReport[];
  readonly omittedProcesses: number;
  readonly locality: number | null;
  readonly finalLocality: number | null;
  readonly threadMoves: number;
  readonly movedBytes: number;
  readonly latestMoves: readonly Move[];
  readonly cost: NonNullable<History['cost']> | null;
  readonly findings: readonly Finding[];
  readonly notes: readonly string[];
}

export interface Reported {
  readonly report: HostReport;
  readonly history: History;
}

function describeProcess(process: ProcessHistory): ProcessReport {
  const buckets = process.spots.buckets();
  const classes: ProcessReport['classes'] = [];
  for (const { from, to, amounts } of buckets) {
    const byClass = new Map<ShownClass, number>();
    for (const [spot, seconds] of amounts) addTo(byClass, classOfSpot(spot), seconds);
    const [last, shown] = [classes.at(-1), largest(byClass)!];
    if (last?.class === shown && last.to === from) last.to = to;
    else classes.push({ from, to, class: shown });
  }
  const {
    id,
    name,
    mostThreads,
    busySeconds,
    locatedSeconds,
    localSeconds,
    lastLocality,
    threadMoves,
    movedBytes,
  } = process;
  return {
    id,
    name,
    threads: mostThreads,
    busySeconds,
    classes,
    domains: [...new Set([...(buckets.at(-1)?.amounts.keys() ?? [])].map(domainOfSpot))].sort(ascending),
    locality: locatedSeconds > 0 ? localSeconds / locatedSeconds : null,
    finalLocality: lastLocality ?? null,
    threadMoves,
    movedBytes,
    stay: process.stay,
    sampledThreads: [...process.sampledThreads].map(([id, rest]) => ({ id, ...rest })),
  };
}

export const localityOf = (amounts: ReadonlyMap<'local' | 'all', number> | undefined): number | null =>
  amounts?.get('all') ? amounts.get('local')! / amounts.get('all')! : null;

export async function reportOn(file: string): Promise<Reported> {
  const { header, listener: history, incomplete } = await readRecording(file, () => new History());
  const { host, job, startedAt, settings } = header;
  const report = {
    file,
    host,
    job,
    startedAt,
    policy: settings.policy,
    dryRun: settings['dry-run'],
    seconds: history.playback.seconds,
    incomplete: incomplete ?? null,
    domains: history.playback.machine?.domains ?? [],
    source: history.playback.source?.source ?? null,
    estimate: history.playback.source?.estimate === 'registers' ? ('registers' as const) : null,
    addressSource: history.sampler?.source ?? null,
    busyThreads: history.mostBusy,
    processes: [...history.processes.values()].map(describeProcess),
    omittedProcesses: history.omittedProcesses,
    locality: localityOf(history.hotMiB.totals()),
    finalLocality: localityOf(history.hotMiB.buckets().at(-1)?.amounts),
    threadMoves: history.threadMoves,
    movedBytes: sum(history.movedBytes.totals().values(), Number),
    latestMoves: history.latestMoves,
    cost: history.cost ?? null,
    findings: findingsOf(history, settings['dry-run'] ? 'none' : settings.policy),
    notes: [
      describeGaps({ unseenSeconds: history.unseenSeconds, seconds: history.playback.seconds }) ?? [],
      history.remarks.flatMap(({ type, text }) => (type === 'note' ? text : [])),
    ].flat(),
  };
  return { report, history };
}
