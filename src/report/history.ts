// Reduces a recording, line by line, to what a report shows. Its size does not grow with the job's length.
import { addTo, getOrAdd, sum } from '../util/collections.js';
import type { ProcessDetails } from '../host/job.js';
import type { CpuMask } from '../topology/cpu-set.js';
import { shownIntensity } from './intensity-text.js';
import { CLASSES } from '../policy/classes.js';
import type { Line, LineOf } from '../recording/format.js';
import { Playback, type PlayedProcess, type PlayedThread } from '../recording/playback.js';
import { MIB } from '../util/units.js';
import { Coverage } from './coverage.js';
import { Crowding } from './findings/crowding.js';
import { localShare, meanLocalShare } from '../topology/locality.js';
import { Clock, Tally } from './tally.js';

export const SHOWN_CLASSES = [...CLASSES, 'unmeasured'] as const;
export type ShownClass = (typeof SHOWN_CLASSES)[number];

/** A domain and a class, as one key. */
export type Spot = number;
const toSpot = (domain: number, shown: ShownClass): Spot =>
  domain * SHOWN_CLASSES.length + SHOWN_CLASSES.indexOf(shown);
export const domainOfSpot = (spot: Spot): number => Math.floor(spot / SHOWN_CLASSES.length);
export const classOfSpot = (spot: Spot): ShownClass => SHOWN_CLASSES[spot % SHOWN_CLASSES.length]!;

const MAX_PROCESSES = 4096;
/** Beyond this, threads are drawn as counts and not one by one. */
const MAX_LANES = 40;
const MAX_MOVES = 1000;
const MAX_SAMPLED_THREADS = 1024;

export interface ProcessHistory {
  readonly id: number;
  readonly name: string;
  readonly spots: Tally<Spot>;
  details: ProcessDetails | undefined;
  /** Of all its busy threads together, as they last were. */
  mask: CpuMask;
  mostThreads: number;
  busySeconds: number;
  /** The sums over its threads. */
  threadSeconds: number;
  waitSeconds: number;
  /** Of the time in which its hot memory was known and too large for the cache. */
  locatedSeconds: number;
  localSeconds: number;
  lastLocality: number | undefined;
  threadMoves: number;
  movedBytes: number;
  /** Why dino last left it where it was. */
  stay: string | null;
  /** The latest, by thread. */
  readonly sampledThreads: Map<number, { finalLocality: number; group: number | null }>;
}

export type Move = (LineOf<'pin'> | LineOf<'pages'>) & { readonly name: string };

export class History {
  readonly playback = new Playback();
  readonly clock = new Clock();
  readonly crowding = new Crowding();
  readonly processes = new Map<string, ProcessHistory>();
  /** The briefest processes of a job that has thousands. */
  omittedProcesses = 0;
  /** Undefined once there are too many threads. */
  lanes: Map<number, { name: string; readonly spots: Tally<Spot> }> | undefined = new Map();
  readonly spots = new Tally<Spot>(this.clock);
  /** By domain: the sum of its threads' intensities, in the unit that is shown. */
  readonly intensity = new Tally<number>(this.clock);
  readonly hotMiB = new Tally<'local' | 'all'>(this.clock);
  /** By the node that they went to. */
  readonly movedBytes = new Tally<number>(this.clock);
  readonly coverage = new Coverage();
  readonly latestMoves: Move[] = [];
  readonly remarks: (LineOf<'note'> | LineOf<'fault'>)[] = [];
  threadMoves = 0;
  unseenSeconds = 0;
  mostBusy = 0;
  cost: { cpuSeconds: number; residentMiB: number; lostSamples: number } | undefined;
  sampler: LineOf<'sampler'> | undefined;
  locality: LineOf<'locality'> | undefined;
  profile: LineOf<'profile'> | undefined;
  end: LineOf<'end'> | undefined;
  /** The busy threads, as they last were when there were the most. */
  private busiest: readonly PlayedThread[] = [];

  get busiestThreads(): readonly PlayedThread[] {
    return this.playback.threads.length >= this.mostBusy ? this.playback.threads : this.busiest;
  }

  onLine(line: Line): void {
    if (line.type === 'busy' && this.busiestThreads !== this.busiest)
      this.busiest = this.playback.threads.map((thread) => ({ ...thread }));
    this.playback.play(line);
    if (line.type === 'interval') this.addInterval(line);
    else if (line.type === 'pin' || line.type === 'pages') this.addMove(line);
    else if (line.type === 'note' || line.type === 'fault') this.remarks.push(line);
    else if (line.type === 'gap') {
      this.unseenSeconds += line.seconds;
      this.coverage.addGap(line.seconds);
    } else if (line.type === 'sampler') this.sampler = line;
    else if (line.type === 'locality') this.locality = line;
    else if (line.type === 'profile') this.profile = line;
    else if (line.type === 'end') this.end = line;
    else if (line.type === 'stay') {
      const process = this.playback.processes.get(line.process);
      if (process) this.historyOf(process).stay = line.reason;
    } else if (line.type === 'cost') {
      const { cpuSeconds, lostSamples } = line;
      this.cost = {
        cpuSeconds,
        lostSamples,
        residentMiB: Math.max(line.residentMiB, this.cost?.residentMiB ?? 0),
      };
    }
  }

  private addInterval(line: LineOf<'interval'>): void {
    const { playback } = this;
    const [from, to] = [this.clock.seconds, line.t];
    this.clock.advanceTo(to);
    this.mostBusy = Math.max(this.mostBusy, playback.threads.length);
    const [spots, intensities] = [new Map<Spot, number>(), new Map<number, number>()];
    for (const process of playback.processes.values()) {
      const history = this.historyOf(process);
      const own = new Map<Spot, number>();
      [history.details, history.mask] = [process.details, 0n];
      for (const thread of process.threads) {
        history.mask |= thread.mask ?? 0n;
        history.threadSeconds += to - from;
        history.waitSeconds += thread.wait * (to - from);
        if (
          thread.local !== null &&
          (history.sampledThreads.size < MAX_SAMPLED_THREADS || history.sampledThreads.has(thread.id))
        )
          history.sampledThreads.set(thread.id, { finalLocality: thread.local, group: thread.group });
        if (thread.domain === null) continue;
        const spot = toSpot(thread.domain, thread.class ?? 'unmeasured');
        addTo(own, spot, 1);
        addTo(intensities, thread.domain, shownIntensity(thread.intensity ?? 0, playback.source!.estimate));
        this.laneOf(thread)?.addOver(from, to, spot);
      }
      for (const [spot, threads] of own) {
        history.spots.addOver(from, to, spot, threads);
        addTo(spots, spot, threads);
      }
      history.mostThreads = Math.max(history.mostThreads, process.threads.size);
      history.busySeconds += to - from;
      this.addLocality(process, history, from, to);
    }
    for (const [spot, threads] of spots) this.spots.addOver(from, to, spot, threads);
    for (const [domain, intensity] of intensities) this.intensity.addOver(from, to, domain, intensity);
    this.coverage.addInterval(to - from, playback.threads);
    this.crowding.add({
      seconds: to - from,
      machine: playback.machine!,
      threads: playback.threads,
      cpus: line.cpu,
      detailsOf: ({ details }) => details,
    });
  }

  private addLocality(
    { memory, threads }: PlayedProcess,
    history: ProcessHistory,
    from: number,
    to: number,
  ): void {
    const { domains, cacheShareBytes } = this.playback.machine!;
    const hot = Object.entries(memory?.hotMiBByNode ?? {}).map(
      ([node, amount]) => [Number(node), amount] as const,
    );
    const hotMiB = sum(hot, ([, amount]) => amount);
    // What fits in the cache is as fast from anywhere.
    if (hotMiB * MIB < cacheShareBytes * threads.size) return;
    const share =
      meanLocalShare([...threads].map(({ local }) => local)) ??
      localShare(
        hot,
        [...threads].flatMap(({ domain }) => domains[domain ?? -1]?.node ?? []),
      );
    if (share === undefined) return;
    history.locatedSeconds += to - from;
    history.localSeconds += share * (to - from);
    history.lastLocality = share;
    this.hotMiB.addOver(from, to, 'all', hotMiB);
    this.hotMiB.addOver(from, to, 'local', hotMiB * share);
  }

  private addMove(line: LineOf<'pin'> | LineOf<'pages'>): void {
    if (line.type === 'pin' && line.from === line.to) return;
    const { playback } = this;
    const process =
      line.type === 'pin' ? playback.threadOf(line.thread)?.process : playback.processes.get(line.process);
    const history = process && this.historyOf(process);
    if (line.type === 'pin') {
      this.threadMoves++;
      if (history) history.threadMoves++;
    } else {
      this.movedBytes.addAt(Math.min(line.t, this.clock.seconds), line.node, line.bytes);
      if (history) history.movedBytes += line.bytes;
    }
    if (this.latestMoves.push({ ...line, name: process?.name ?? 'a process' }) > MAX_MOVES)
      this.latestMoves.shift();
  }

  private historyOf({ id, name }: PlayedProcess): ProcessHistory {
    return getOrAdd(this.processes, `${id} ${name}`, () => {
      if (this.processes.size >= MAX_PROCESSES + this.playback.processes.size) this.forgetBriefest();
      const counts = {
        mostThreads: 0,
        busySeconds: 0,
        threadSeconds: 0,
        waitSeconds: 0,
        locatedSeconds: 0,
        localSeconds: 0,
        threadMoves: 0,
        movedBytes: 0,
      };
      return {
        id,
        name,
        spots: new Tally<Spot>(this.clock),
        details: undefined,
        mask: 0n,
        lastLocality: undefined,
        stay: null,
        sampledThreads: new Map(),
        ...counts,
      };
    });
  }

  private forgetBriefest(): void {
    const ended = [...this.processes].filter(([, { id }]) => !this.playback.processes.has(id));
    for (const [key] of ended
      .sort(([, a], [, b]) => a.busySeconds - b.busySeconds)
      .slice(0, MAX_PROCESSES / 2)) {
      this.processes.delete(key);
      this.omittedProcesses++;
    }
  }

  private laneOf({ id, process }: PlayedThread): Tally<Spot> | undefined {
    if (this.lanes?.size === MAX_LANES && !this.lanes.has(id)) this.lanes = undefined;
    const lane =
      this.lanes && getOrAdd(this.lanes, id, () => ({ name: '', spots: new Tally<Spot>(this.clock) }));
    // An exec renames it.
    if (lane) lane.name = process.name;
    return lane?.spots;
  }
}
