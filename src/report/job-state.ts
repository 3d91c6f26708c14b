// The one fold of a supervisor's events, which the summary and `dino top` read. Its size does not grow with the job's length.
import type { Emit, EventOf, Locality, StayReason } from '../host/events.js';
import type { JobProcess, JobThread } from '../host/job.js';
import type { Profile } from '../recording/profile-format.js';
import { pinLine } from '../recording/recorder.js';
import type { Rank } from '../shares/rank.js';
import type { Machine } from '../topology/machine.js';
import { addTo, getOrAdd } from '../util/collections.js';
import { Coverage } from './coverage.js';
import { Crowding, type Moment } from './findings/crowding.js';
import type { Move } from './history.js';
import { LiveLooks } from './look.js';
import { problemOfStart, type StartProblem } from './shares-text.js';

const MOST_MOVES = 20;
const MOST_NOTES = 5;
const MOST_PROGRAMS = 20;

type Interval = EventOf<'interval'>;

const scoreOf = ({ busy, threads }: Interval): number[] => [
  busy.filter(({ reading }) => reading).length,
  busy.length,
  threads,
];

export class JobState {
  machine: Machine | undefined;
  source: EventOf<'source'> | undefined;
  sampler: EventOf<'sampler'> | undefined;
  latest: Interval | undefined;
  /** The last interval with the most measured threads, or else the most busy ones, or else the most. */
  busiest: Interval | undefined;
  mostBusy = 0;
  readonly coverage = new Coverage();
  readonly crowding = new Crowding();
  /** How crowded the threads were in `busiest`, and just before dino first moved one or widened a rank. */
  atBusiest: Moment = this.crowding.now;
  beforeMoves: Moment | undefined;
  /** The path of the recording, and as the job ends, its profile. */
  recording: string | undefined;
  profile: Profile | undefined;
  /** The last that was measured. */
  locality: Locality | undefined;
  /** By the last reason for which they were left in place: how many processes of each program. */
  readonly stays = new Map<StayReason, Map<string, number>>();
  pinnedThreads = 0;
  /** Those of them that changed domain, and how often they did. */
  movedThreads = 0;
  threadMoves = 0;
  movedBytes = 0;
  /** The time in which dino could not look at the job. */
  unseenSeconds = 0;
  hadFault = false;
  /** Whether any thread was ever measured for long enough to be placed. */
  hasAdmitted = false;
  readonly recentMoves: Move[] = [];
  /** Those with a thread that was given fewer CPUs than it had. */
  readonly narrowedPrograms = new Set<string>();
  /** Whether the job has since had more threads than it had then. */
  hasGrownSinceNarrowing = false;
  hasPlacedRanks = false;
  widenedRanks = 0;
  hasGivenBack = false;
  /** By launcher and local rank: the unbound ones that were kept on their nodes. */
  readonly homedRanks = new Set<string>();
  readonly placedByFile = { rank: 0, process: 0, thread: 0 };
  /** Whether the supervisor has ended before the job, having nothing left to do. */
  hasLeft = false;
  readonly notes = new Set<string>();
  /** Notes on how the job was measured. */
  readonly details = new Set<string>();
  readonly delegations = new Set<string>();
  /** By launcher and local rank: what was wrong with the last one's mask as it started. */
  private readonly starts = new Map<string, StartProblem | undefined>();
  private readonly looks = new LiveLooks();
  private threadsAtNarrowing: number | undefined;
  private readonly everMoved = new WeakSet<JobThread>();
  private readonly everPinned = new WeakSet<JobThread>();
  private readonly counted = new WeakMap<JobProcess, { counts: Map<string, number>; name: string }>();
  private readonly everWidened = new WeakSet<Rank>();
  private bestScore: number[] = [];

  get seconds(): number {
    return this.latest?.inspector.seconds() ?? 0;
  }

  /** Without repeats. */
  get startProblems(): StartProblem[] {
    const all = [...this.starts.values()].filter((problem) => problem !== undefined);
    return [...new Map(all.map((problem) => [problem.what, problem])).values()];
  }

  readonly onEvent: Emit = (event) => {
    switch (event.type) {
      case 'machine':
        return void (this.machine = event.machine);
      case 'source':
        return void (this.source = event);
      case 'sampler':
        return void (this.sampler = event);
      case 'interval':
        return this.addInterval(event);
      case 'pin':
      case 'hold':
        return this.addPin(event);
      case 'rank':
        return this.addRank(event);
      case 'home':
        return void this.homedRanks.add(`${event.rank.launcher} ${event.rank.localRank}`);
      case 'widen':
        this.hasGivenBack ||= event.isGivenBack;
        this.beforeMoves ??= this.crowding.now;
        this.widenedRanks += Number(!this.everWidened.has(event.rank));
        return void this.everWidened.add(event.rank);
      case 'placed':
        return void this.placedByFile[event.what]++;
      case 'leave':
        return void (this.hasLeft = true);
      case 'pages':
        return this.addPages(event);
      case 'stay':
        return this.addStay(event);
      case 'note':
        return this.addNote(event.text, event.isDetail ? this.details : this.notes);
      case 'delegated':
        return void this.delegations.add(event.text);
      case 'gap':
        this.coverage.addGap(event.seconds);
        return void (this.unseenSeconds += event.seconds);
      case 'fault':
        return void (this.hadFault = true);
    }
  };

  private addInterval(interval: Interval): void {
    this.latest = interval;
    this.mostBusy = Math.max(this.mostBusy, interval.busy.length);
    this.hasGrownSinceNarrowing ||= interval.threads > (this.threadsAtNarrowing ?? Infinity);
    const look = this.looks.next(interval, this.machine!);
    this.crowding.add(look);
    this.coverage.addInterval(look.seconds, look.threads);
    this.locality = interval.locality ?? this.locality;
    this.hasAdmitted ||= interval.busy.some(({ isAdmitted }) => isAdmitted);
    const score = scoreOf(interval);
    const lead = score.map((value, index) => value - (this.bestScore[index] ?? 0)).find(Boolean) ?? 0;
    if (lead >= 0) [this.busiest, this.atBusiest, this.bestScore] = [interval, this.crowding.now, score];
  }

  private addNote(text: string | undefined, notes: Set<string>): void {
    if (text !== undefined && notes.size < MOST_NOTES) notes.add(text);
  }

  private addRank(event: EventOf<'rank'>): void {
    const { rank, verdict } = event;
    this.starts.set(`${rank.launcher} ${rank.localRank}`, problemOfStart(event));
    this.hasPlacedRanks ||= verdict.share !== undefined && !rank.keptBy;
  }

  private addStay({ process, reason }: EventOf<'stay'>): void {
    const before = this.counted.get(process);
    if (before) addTo(before.counts, before.name, -1);
    this.counted.delete(process);
    if (!reason) return;
    const counts = getOrAdd(this.stays, reason, () => new Map<string, number>());
    const name = counts.has(process.name) || counts.size < MOST_PROGRAMS ? process.name : 'others';
    addTo(counts, name, 1);
    this.counted.set(process, { counts, name });
  }

  private addPin(event: EventOf<'pin' | 'hold'>): void {
    const { name } = event.thread.process;
    this.pinnedThreads += Number(!this.everPinned.has(event.thread));
    this.everPinned.add(event.thread);
    if (event.isNarrower && this.narrowedPrograms.size < MOST_PROGRAMS) this.narrowedPrograms.add(name);
    if (event.isNarrower) this.threadsAtNarrowing ??= this.latest?.threads;
    if (event.type === 'hold' || event.from === event.to) return;
    this.beforeMoves ??= this.crowding.now;
    this.movedThreads += Number(!this.everMoved.has(event.thread));
    this.everMoved.add(event.thread);
    this.threadMoves++;
    this.remember({ ...pinLine(event), t: this.seconds, name });
  }

  /** One interval's moves to one node are shown as one. */
  private addPages({ type, process, node, bytes, reason }: EventOf<'pages'>): void {
    this.movedBytes += bytes;
    const same = this.recentMoves.find(
      (move) =>
        move.t >= (this.latest?.seconds ?? 0) &&
        move.type === type &&
        move.process === process.id &&
        move.node === node,
    );
    if (same?.type === 'pages') same.bytes += bytes;
    else
      this.remember({ type, t: this.seconds, process: process.id, node, bytes, reason, name: process.name });
  }

  private remember(move: Move): void {
    if (this.recentMoves.push(move) > MOST_MOVES) this.recentMoves.shift();
  }
}
