import { addTo, ascending, sum } from '../util/collections.js';
import { readRecording } from '../recording/reader.js';
import type { ProfiledData, ProfiledFunction } from '../recording/profile-format.js';
import { fromMask } from '../topology/cpu-set.js';
import { toSentences, type FindingKind } from './findings/finding.js';
import { findingsOf } from './findings/findings.js';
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
  readonly command: readonly string[] | null;
  readonly rank: number | null;
  readonly threads: number;
  /** Those that its busy threads could last use. */
  readonly cpus: readonly number[] | null;
  readonly busySeconds: number;
  /** The share of its threads' busy time spent waiting for a CPU. */
  readonly wait: number;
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
  readonly exitCode: number | null;
  readonly signal: number | null;
  /** The lines with which the summary began. */
  readonly verdict: readonly string[];
  readonly domains: readonly { id: number; node: number; cpus: readonly number[] }[];
  readonly source: 'counters' | 'footprint' | null;
  /** What stood in for the footprint, on its scale. */
  readonly estimate: 'registers' | null;
  readonly addressSource: string | null;
  readonly busyThreads: number;
  /** Of their busy time. Null if there was none. */
  readonly measuredShare: number | null;
  readonly processes: readonly ProcessReport[];
  readonly omittedProcesses: number;
  readonly locality: number | null;
  readonly finalLocality: number | null;
  readonly threadMoves: number;
  readonly movedBytes: number;
  readonly latestMoves: readonly Move[];
  readonly cost: NonNullable<History['cost']> | null;
  readonly functions: readonly ProfiledFunction[];
  readonly data: readonly ProfiledData[];
  readonly findings: readonly { kind: FindingKind; text: string }[];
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
    command: process.details?.command ?? null,
    rank: process.details?.rank ?? null,
    threads: mostThreads,
    cpus: process.mask ? fromMask(process.mask) : null,
    busySeconds,
    wait: process.waitSeconds / process.threadSeconds || 0,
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
    exitCode: history.end?.exitCode ?? null,
    signal: history.end?.signal ?? null,
    verdict: history.end?.verdict ?? [],
    domains: history.playback.machine?.domains ?? [],
    source: history.playback.source?.source ?? null,
    estimate: history.playback.source?.estimate === 'registers' ? ('registers' as const) : null,
    addressSource: history.sampler?.source ?? null,
    busyThreads: history.mostBusy,
    measuredShare: history.coverage.measuredShare ?? null,
    processes: [...history.processes.values()].map(describeProcess),
    omittedProcesses: history.omittedProcesses,
    locality: localityOf(history.hotMiB.totals()),
    finalLocality: localityOf(history.hotMiB.buckets().at(-1)?.amounts),
    threadMoves: history.threadMoves,
    movedBytes: sum(history.movedBytes.totals().values(), Number),
    latestMoves: history.latestMoves,
    cost: history.cost ?? null,
    functions: history.profile?.functions ?? [],
    data: history.profile?.data ?? [],
    findings: findingsOf(history, settings['dry-run'] ? 'none' : settings.policy).map((finding) => ({
      kind: finding.kind,
      text: toSentences(finding),
    })),
    notes: [
      describeGaps({ unseenSeconds: history.unseenSeconds, seconds: history.playback.seconds }) ?? [],
      history.remarks.flatMap(({ type, text }) => (type === 'note' ? text : [])),
    ].flat(),
  };
  return { report, history };
}
