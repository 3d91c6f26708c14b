// The one model of a job. It is folded from the lines of a recording, live or from a file, so the summary, `dino top`
// and `dino report` cannot disagree. Its size does not grow with the job's length.
import type { Settings } from '../../core/settings/options.js';
import type { ProcessDetails } from '../../host/job.js';
import type { LineOf, Line } from '../recording/format.js';
import { Playback, type PlayedProcess, type PlayedThread } from '../recording/playback.js';
import type { Profile } from '../recording/profile-format.js';
import type { CpuMask } from '../../host/topology/cpu-set.js';
import { localShare, meanLocalShare } from '../../host/topology/locality.js';
import { addTo, getOrAdd, sum } from '../../util/collections.js';
import { MIB } from '../../util/units.js';
import { Account, addTimes, noTimes } from './account.js';
import { Coverage } from './coverage.js';
import { ThreadEvidence, type Moment } from './findings/thread-evidence.js';

const MOST = { processes: 4096, moves: 1000, sampledThreads: 1024, threadIds: 16_384, programs: 20 };

/** All that is kept of a process that was ever busy. */
export class ProcessTotals {
  details: ProcessDetails | undefined;
  /** Of all its busy threads together, as they first and last were. */
  firstMask: CpuMask = 0n;
  mask: CpuMask = 0n;
  mostThreads = 0;
  busySeconds = 0;
  /** The sums over its threads. */
  threadSeconds = 0;
  waitSeconds = 0;
  /** Of the time in which its hot memory was known and too large for the cache. */
  locatedSeconds = 0;
  localSeconds = 0;
  lastLocality: number | undefined;
  threadMoves = 0;
  movedBytes = 0;
  /** Why dino last left it where it was. */
  stay: string | null = null;
  readonly times = noTimes();
  /** The latest, by thread. */
  readonly sampledThreads = new Map<number, { finalLocality: number; group: number | null }>();

  constructor(
    readonly id: number,
    readonly name: string,
  ) {}
}

export type Move = (LineOf<'pin'> | LineOf<'pages'>) & { readonly name: string };

/** Counts different ids. Beyond its limit it forgets them, and may count one twice. */
class Distinct {
  count = 0;
  private readonly ids = new Set<number>();

  add(id: number): void {
    if (this.ids.size >= MOST.threadIds) this.ids.clear();
    this.count += Number(this.ids.size < this.ids.add(id).size);
  }
}

/** The job at the last interval with the most measured threads, or else the most busy ones, or else the most. */
interface Peak {
  readonly score: readonly number[];
  readonly threads: number;
  readonly processes: number;
  readonly busy: readonly PlayedThread[];
  readonly whyUnmeasured: string | undefined;
  readonly moment: Moment;
}

/** The hot memory of a process, and the fraction of it that is local. Undefined if that is not known, or it fits in the cache. */
export function localityOf(
  { memory, threads }: PlayedProcess,
  { domains, cacheShareBytes }: LineOf<'machine'>,
): { hotMiB: number; local: number } | undefined {
  const hot = Object.entries(memory?.hotMiBByNode ?? {}).map(
    ([node, amount]) => [Number(node), amount] as const,
  );
  const hotMiB = sum(hot, ([, amount]) => amount);
  if (hotMiB * MIB < cacheShareBytes * threads.size) return undefined;
  const all = [...threads];
  const local =
    meanLocalShare(all.map((thread) => thread.local)) ??
    localShare(
      hot,
      all.flatMap(({ domain }) => domains[domain ?? -1]?.node ?? []),
    );
  return local === undefined ? undefined : { hotMiB, local };
}

export class JobModel {
  readonly playback = new Playback();
  readonly coverage = new Coverage();
  readonly evidence = new ThreadEvidence();
  readonly account = new Account();
  readonly processes = new Map<string, ProcessTotals>();
  /** The briefest processes of a job that has thousands. */
  omittedProcesses = 0;
  /** By launcher and local rank, the last that started. */
  readonly ranks = new Map<string, LineOf<'rank'>>();
  readonly latestMoves: Move[] = [];
  readonly remarks: (LineOf<'note'> | LineOf<'fault'>)[] = [];
  peak: Peak | undefined;
  mostBusy = 0;
  /** How the threads were just before dino first moved one or widened a rank. */
  beforeMoves: Moment | undefined;
  /** Whether any thread was ever measured for long enough to be placed. */
  hasMeasured = false;
  threadMoves = 0;
  movedBytes = 0;
  readonly movedThreads = new Distinct();
  /** Includes threads that were only pinned where they already ran. */
  readonly pinnedThreads = new Distinct();
  readonly widenedRanks = new Distinct();
  readonly homedRanks = new Distinct();
  hasGivenBack = false;
  readonly placedByFile = new Map<string, number>();
  /** The programs with a thread whose affinity dino narrowed, and whether the job started more threads afterwards. */
  readonly narrowedPrograms = new Set<string>();
  hasGrownSinceNarrowing = false;
  /** The time in which dino could not poll the job. */
  unseenSeconds = 0;
  cost: { cpuSeconds: number; residentMiB: number; lostSamples: number } | undefined;
  sampler: LineOf<'sampler'> | undefined;
  locality: LineOf<'locality'> | undefined;
  profile: Profile | undefined;
  end: LineOf<'end'> | undefined;
  /** When the last interval ended. */
  private polledAt = 0;
  private counts = { threads: 0, processes: 0 };
  private whyUnmeasured: string | undefined;
  private threadsAtNarrowing: number | undefined;
  private readonly byId = new Map<number, ProcessTotals>();

  constructor(readonly settings: Pick<Settings, 'policy' | 'dryRun' | 'placement'>) {}

  get seconds(): number {
    return this.playback.seconds;
  }

  get nodes(): number {
    return new Set(this.playback.machine?.domains.map(({ node }) => node)).size;
  }

  /** The texts of the notes of some kinds. An ordinary note has none. */
  notes(...kinds: (string | undefined)[]): string[] {
    return this.remarks.flatMap((line) =>
      line.type === 'note' && kinds.includes(line.kind) ? line.text : [],
    );
  }

  totalsOf({ id, name }: PlayedProcess): ProcessTotals {
    const known = this.byId.get(id);
    if (known?.name === name) return known;
    if (this.processes.size >= MOST.processes + this.playback.processes.size) this.forgetBriefest();
    const totals = getOrAdd(this.processes, `${id} ${name}`, () => new ProcessTotals(id, name));
    this.byId.set(id, totals);
    return totals;
  }

  readonly onLine = (line: Line): void => {
    this.playback.play(line);
    switch (line.type) {
      case 'interval':
        return this.addInterval(line);
      case 'account':
        this.account.add(line);
        return line.process?.forEach((id, row) => {
          const totals = this.byId.get(id ?? -1);
          if (totals) addTimes(totals.times, (name) => line[name]?.[row]);
        });
      case 'pin':
      case 'hold':
        return this.addPin(line);
      case 'pages':
        return this.addPages(line);
      case 'rank':
        return void this.ranks.set(`${line.launcher} ${line.localRank}`, line);
      case 'widen':
        this.hasGivenBack ||= line.isGivenBack === true;
        this.beforeMoves ??= this.evidence.now;
        return this.widenedRanks.add(line.process);
      case 'placed':
        return addTo(this.placedByFile, line.what, 1);
      case 'stay': {
        const process = this.playback.processes.get(line.process);
        return void (process && (this.totalsOf(process).stay = line.reason));
      }
      case 'gap':
        this.unseenSeconds += line.seconds;
        return this.coverage.addGap(line.seconds);
      case 'cost': {
        const { cpuSeconds, lostSamples } = line;
        const residentMiB = Math.max(line.residentMiB, this.cost?.residentMiB ?? 0);
        return void (this.cost = { cpuSeconds, lostSamples, residentMiB });
      }
      case 'note':
      case 'fault':
        return void this.remarks.push(line);
      case 'sampler':
      case 'locality':
      case 'profile':
      case 'end':
        return void Object.assign(this, { [line.type]: line });
    }
  };

  private addInterval(line: LineOf<'interval'>): void {
    const { machine, threads: busy, processes } = this.playback;
    const seconds = line.t - this.polledAt;
    this.polledAt = line.t;
    const { threads = this.counts.threads, processes: all = this.counts.processes } = line;
    this.counts = { threads, processes: all };
    this.whyUnmeasured = line.unmeasured ?? this.whyUnmeasured;
    this.hasMeasured ||= Boolean(line.measured);
    this.hasGrownSinceNarrowing ||= threads > (this.threadsAtNarrowing ?? Infinity);
    this.mostBusy = Math.max(this.mostBusy, busy.length);
    for (const process of processes.values()) this.addBusyTime(process, seconds);
    this.coverage.addInterval(seconds, busy);
    this.evidence.add(seconds, machine!, busy, line.cpu);

    const score = [sum(busy, (thread) => Number(thread.class !== undefined)), busy.length, threads];
    const lead = score.map((value, index) => value - (this.peak?.score[index] ?? 0)).find(Boolean) ?? 0;
    // A change of the busy threads replaces the list, so this one keeps their last state.
    if (lead >= 0)
      this.peak = {
        score,
        ...this.counts,
        busy,
        whyUnmeasured: this.whyUnmeasured,
        moment: this.evidence.now,
      };
  }

  private addBusyTime(process: PlayedProcess, seconds: number): void {
    const totals = this.totalsOf(process);
    const { sampledThreads } = totals;
    let mask: CpuMask = 0n;
    for (const thread of process.threads) {
      if (thread.mask !== mask) mask |= thread.mask ?? 0n;
      totals.waitSeconds += thread.wait * seconds;
      if (
        thread.local !== null &&
        (sampledThreads.size < MOST.sampledThreads || sampledThreads.has(thread.id))
      )
        sampledThreads.set(thread.id, { finalLocality: thread.local, group: thread.group });
    }
    [totals.details, totals.mask] = [process.details, mask];
    totals.firstMask ||= mask;
    totals.mostThreads = Math.max(totals.mostThreads, process.threads.size);
    totals.busySeconds += seconds;
    totals.threadSeconds += seconds * process.threads.size;
    const { local } = localityOf(process, this.playback.machine!) ?? {};
    if (local === undefined) return;
    totals.locatedSeconds += seconds;
    totals.localSeconds += local * seconds;
    totals.lastLocality = local;
  }

  private addPin(line: LineOf<'pin' | 'hold'>): void {
    if (line.type === 'hold' && line.rank !== undefined) return this.homedRanks.add(line.rank);
    this.pinnedThreads.add(line.thread);
    if (line.narrows !== undefined) {
      if (this.narrowedPrograms.size < MOST.programs) this.narrowedPrograms.add(line.narrows);
      this.threadsAtNarrowing ??= this.counts.threads;
    }
    if (line.type === 'hold' || line.from === line.to) return;
    this.beforeMoves ??= this.evidence.now;
    this.movedThreads.add(line.thread);
    this.threadMoves++;
    const process = this.playback.threadOf(line.thread)?.process;
    if (process) this.totalsOf(process).threadMoves++;
    this.remember({ ...line, name: process?.name ?? 'a process' });
  }

  /** One interval's like moves are shown as one. */
  private addPages(line: LineOf<'pages'>): void {
    const totals = this.byId.get(line.process);
    this.movedBytes += line.bytes;
    if (totals) totals.movedBytes += line.bytes;
    for (
      let at = this.latestMoves.length - 1, move;
      (move = this.latestMoves[at]) && move.t > this.polledAt;
      at--
    )
      if (
        move.type === 'pages' &&
        move.process === line.process &&
        move.node === line.node &&
        move.reason === line.reason
      )
        return void (move.bytes += line.bytes);
    this.remember({ ...line, name: totals?.name ?? 'a process' });
  }

  private remember(move: Move): void {
    if (this.latestMoves.push(move) > MOST.moves) this.latestMoves.shift();
  }

  private forgetBriefest(): void {
    const ended = [...this.processes].filter(([, { id }]) => !this.playback.processes.has(id));
    ended.sort(([, a], [, b]) => a.busySeconds - b.busySeconds);
    for (const [key, totals] of ended.slice(0, MOST.processes / 2)) {
      this.processes.delete(key);
      if (this.byId.get(totals.id) === totals) this.byId.delete(totals.id);
      this.omittedProcesses++;
    }
  }
}
