import type { ProfiledData, ProfiledFunction } from '../recording/profile-format.js';
import { readRecording } from '../recording/reader.js';
import { fromMask } from '../../host/topology/cpu-set.js';
import { addTo, ascending, groupBy } from '../../util/collections.js';
import type { AccountReport } from './account.js';
import { toSentences, type FindingKind, type Remedy } from './findings/finding.js';
import { findingsOf } from './findings/findings.js';
import { History, classOfSpot, domainOfSpot, type ShownClass } from './history.js';
import { JobModel, type Move, type ProcessTotals } from './job-model.js';
import { ranksOf, type RankReport } from './rank-reports.js';
import { describeGaps } from './reasons.js';
import { largest } from './tally.js';
import { verdictOf } from './verdict.js';

export interface ProcessReport {
  readonly id: number;
  readonly name: string;
  readonly command: readonly string[] | null;
  readonly rank: number | null;
  readonly threads: number;
  /** Those that its busy threads could last use. */
  readonly cpus: readonly number[] | null;
  readonly busySeconds: number;
  /** The fraction of its threads' busy time spent waiting for a CPU. */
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

export interface FindingReport {
  readonly kind: FindingKind;
  readonly text: string;
  readonly remedy: Remedy | null;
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
  /** Its line on the largest loss, and on what dino did. */
  readonly lost: string | null;
  readonly action: string;
  readonly account: AccountReport | null;
  readonly ranks: readonly RankReport[];
  readonly launcher: string | null;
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
  readonly cost: NonNullable<JobModel['cost']> | null;
  readonly functions: readonly ProfiledFunction[];
  /** Those that the functions' fractions of the time come from. */
  readonly profileSamples: number;
  readonly data: readonly ProfiledData[];
  readonly findings: readonly FindingReport[];
  /** Those that dino put right while the job ran. */
  readonly mended: readonly FindingReport[];
  readonly notes: readonly string[];
}

export interface Reported {
  readonly report: HostReport;
  readonly history: History;
}

function describeProcess(process: ProcessTotals, history: History): ProcessReport {
  const buckets = history.spotsOf(process).buckets();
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

export const localShareIn = (amounts: ReadonlyMap<'local' | 'all', number> | undefined): number | null =>
  amounts?.get('all') ? amounts.get('local')! / amounts.get('all')! : null;

export async function reportOn(file: string): Promise<Reported> {
  const {
    header,
    listener: history,
    incomplete,
  } = await readRecording(file, ({ settings }) => {
    const placement = typeof settings.placement === 'string' ? settings.placement : 'auto';
    return new History(new JobModel({ policy: settings.policy, dryRun: settings['dry-run'], placement }));
  });
  const { host, job, startedAt, settings } = header;
  const { model } = history;
  const verdict = verdictOf(model, file);
  const findings = groupBy(findingsOf(model), ({ isMended = false }) => isMended);
  const [lasting, mended] = [false, true].map((isMended) =>
    (findings.get(isMended) ?? []).map((one) => ({
      kind: one.kind,
      text: toSentences(one),
      remedy: one.remedy ?? null,
    })),
  );
  const launchers = [...model.ranks.values(), ...[...model.processes.values()].map(({ details }) => details)];
  const report = {
    file,
    host,
    job,
    startedAt,
    policy: settings.policy,
    dryRun: settings['dry-run'],
    seconds: history.playback.seconds,
    incomplete: incomplete ?? null,
    exitCode: model.end?.exitCode ?? null,
    signal: model.end?.signal ?? null,
    verdict: model.end?.verdict ?? [],
    lost: verdict.lost ?? null,
    action: verdict.action,
    account: model.account.report,
    ranks: ranksOf(model),
    launcher: launchers.find((one) => one?.launcher)?.launcher ?? null,
    domains: history.playback.machine?.domains ?? [],
    source: history.playback.source?.source ?? null,
    estimate: history.playback.source?.estimate === 'registers' ? ('registers' as const) : null,
    addressSource: model.sampler?.source ?? null,
    busyThreads: model.mostBusy,
    measuredShare: model.coverage.measuredShare ?? null,
    processes: [...model.processes.values()].map((process) => describeProcess(process, history)),
    omittedProcesses: model.omittedProcesses,
    locality: localShareIn(history.hotMiB.totals()),
    finalLocality: localShareIn(history.hotMiB.buckets().at(-1)?.amounts),
    threadMoves: model.threadMoves,
    movedBytes: model.movedBytes,
    latestMoves: model.latestMoves,
    cost: model.cost ?? null,
    functions: model.profile?.functions ?? [],
    profileSamples: model.profile?.samples ?? 0,
    data: model.profile?.data ?? [],
    findings: lasting!,
    mended: mended!,
    notes: [
      describeGaps(model) ?? [],
      model.remarks.flatMap(({ type, text }) => (type === 'note' ? text : [])),
    ].flat(),
  };
  return { report, history };
}
