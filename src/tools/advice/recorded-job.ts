// Reduces recordings to the threads that a job had for most of its time, each as it is known from run to run.
import type { Line } from '../../output/recording/format.js';
import { Playback, type PlayedProcess } from '../../output/recording/playback.js';
import type { Profile } from '../../output/recording/profile-format.js';
import { readRecording } from '../../output/recording/reader.js';
import { Coverage, describeCoverage } from '../../output/report/coverage.js';
import { MOST_PLACED } from '../../host/shares/placement.js';
import { describeMachine, type Machine } from '../../host/topology/machine.js';
import { addTo, getOrAdd, groupBy, minBy, sum } from '../../util/collections.js';
import { UserError } from '../../util/errors.js';
import { count, formatPercent, listSome } from '../../util/units.js';

const MOST_PHASES = 256;
/** Of the time of the busiest thread. One that is busy for less is a helper. */
const LEAST_BUSY_SHARE = 0.25;
/** Of the busy time. Threads that are seen to be hungry can be spread on less than it takes to call a job well placed. */
const LEAST_MEASURED_SHARE = 0.2;
/** A job changes too much if its main phase has less of the time, its threads leave their classes for more, or each is replaced more often. */
const STEADY = { phaseShare: 0.5, otherClassShare: 0.2, replacements: 3 };
const STARTS_RANKS = /(^|[\s/])(mpirun|mpiexec|orterun|prterun|srun)\b/;

/** Sums over the time in which a thread was busy. */
export class RecordedThread {
  seconds = 0;
  measuredSeconds = 0;
  hungrySeconds = 0;
  /** In which some of the job's threads were memory-intensive and others quiet. */
  readonly mixedSeconds = { all: 0, hungry: 0 };
  waitSeconds = 0;
  ownDataSeconds = 0;
  sharingSeconds = 0;
  replacements = 0;
  /** The thread that last was this one, in the recording that is being read. */
  last: { id: number; file: string } | undefined;
  readonly secondsByDomain = new Map<number, number>();

  constructor(
    readonly program: string,
    /** A rank's, or else its process's order. */
    readonly owner: { readonly rank: number } | { readonly process: number },
    readonly order: number,
    public pools: readonly string[],
  ) {}

  /** The fraction of its time in which it was memory-intensive. */
  get hunger(): number {
    return this.hungrySeconds / this.measuredSeconds || 0;
  }

  get isHungry(): boolean {
    return this.hunger >= 0.5;
  }

  get domain(): number | undefined {
    return minBy(this.secondsByDomain, ([, seconds]) => -seconds)?.[0];
  }
}

/** The time in which one set of programs was busy. */
interface Phase {
  readonly ranks: number | undefined;
  readonly threads: Map<string, RecordedThread>;
  seconds: number;
  readonly hosts: Set<string>;
  readonly coverage: Coverage;
  source: Listener;
  isGuessed: boolean;
}

export interface RecordedJob {
  readonly machine: Machine;
  readonly threads: readonly RecordedThread[];
  /** On each host. */
  readonly ranks: number | undefined;
  readonly hosts: number;
  readonly label: string;
  /** Whether a variable such as OMP_NUM_THREADS sized its pools. */
  readonly hasThreadCount: boolean;
  readonly profile: Profile | undefined;
  /** The fraction of hot memory that was local before dino acted, if that is known. */
  readonly locality: number | undefined;
  /** Why one placement cannot suit the whole run. */
  readonly whyUnsteady: string | undefined;
  /** Whether too little was measured to call it well placed. */
  readonly isLittleMeasured?: boolean;
  /** What the advice has to assume. */
  readonly caveats: string[];
}

class Listener {
  readonly playback = new Playback();
  profile: Profile | undefined;
  locality: number | undefined;
  hasThreadCount = false;
  private seconds = 0;
  /** Until the busy threads change. */
  private roll: { phase: Phase; threads: RecordedThread[] } | undefined;

  constructor(
    private readonly phases: Map<string, Phase>,
    private readonly file: string,
    private readonly host: string,
    readonly label: string,
  ) {}

  onLine(line: Line): void {
    const { playback } = this;
    playback.play(line);
    if (line.type === 'busy' || line.type === 'process') this.roll = undefined;
    else if (line.type === 'profile') this.profile = line;
    else if (line.type === 'locality') this.locality = line.first;
    if (line.type === 'process') this.hasThreadCount ||= line.threadCount !== undefined;
    if (line.type === 'gap') this.roll?.phase.coverage.addGap(line.seconds);
    if (line.type !== 'interval') return;
    const seconds = line.t - this.seconds;
    this.seconds = line.t;
    if (playback.threads.length === 0) return;
    const { phase, threads } = (this.roll ??= this.identify());
    phase.seconds += seconds;
    phase.coverage.addInterval(seconds, playback.threads);
    const isMixed =
      new Set(playback.threads.flatMap((one) => (one.class ? one.class === 'turtle' : []))).size > 1;
    playback.threads.forEach((played, index) => {
      const thread = threads[index]!;
      thread.seconds += seconds;
      thread.waitSeconds += seconds * played.wait;
      const measured = played.class ? seconds : 0;
      const hungry = played.class === 'turtle' ? 0 : measured;
      thread.measuredSeconds += measured;
      thread.hungrySeconds += hungry;
      thread.mixedSeconds.all += isMixed ? measured : 0;
      thread.mixedSeconds.hungry += isMixed ? hungry : 0;
      if (played.hasOwnData) thread.ownDataSeconds += seconds;
      if (played.group !== null) thread.sharingSeconds += seconds;
      if (played.domain !== null) addTo(thread.secondsByDomain, played.domain, seconds);
    });
  }

  /** A recording of an earlier release has neither ranks nor orders. Ids then stand for both. */
  private identify(): { phase: Phase; threads: RecordedThread[] } {
    const { threads, processes } = this.playback;
    const all = [...processes.values()].sort((a, b) => a.id - b.id);
    const isGuessed = threads.some(({ order }) => order === undefined);
    const ranked = all.filter(({ details }) => details?.localRank != null);
    const guessedRanks = isGuessed && STARTS_RANKS.test(this.label) ? all.length : undefined;
    const ranks = ranked[0]?.details!.localRanks ?? guessedRanks;
    const alike = groupBy(all, ({ name }) => name);
    const ownerOf = (process: PlayedProcess): RecordedThread['owner'] => {
      const rank = process.details?.localRank ?? (guessedRanks && all.indexOf(process));
      return rank === undefined
        ? { process: process.order ?? alike.get(process.name)!.indexOf(process) }
        : { rank };
    };
    const owners = new Map(all.map((process) => [process, ownerOf(process)]));

    const key = JSON.stringify([
      ranks,
      [...new Set((ranked.length > 0 ? ranked : all).map(({ name }) => name))].sort(),
    ]);
    if (this.phases.size >= MOST_PHASES && !this.phases.has(key))
      this.phases.delete(minBy(this.phases, ([, { seconds }]) => seconds)![0]);
    const phase = getOrAdd(this.phases, key, (): Phase => ({
      ranks,
      threads: new Map(),
      seconds: 0,
      hosts: new Set(),
      coverage: new Coverage(),
      source: this,
      isGuessed,
    }));
    phase.hosts.add(this.host);
    const seen = new Map<PlayedProcess, number>();
    return {
      phase,
      threads: threads.map(({ id, process, order = seen.get(process) ?? 0 }) => {
        addTo(seen, process, 1);
        const [owner, pools] = [owners.get(process)!, process.details?.pools ?? []];
        const thread = getOrAdd(
          phase.threads,
          JSON.stringify([process.name, owner, order]),
          () => new RecordedThread(process.name, owner, order, pools),
        );
        if (pools.length > 0) thread.pools = pools;
        thread.replacements += Number(thread.last?.file === this.file && thread.last.id !== id);
        thread.last = { id, file: this.file };
        return thread;
      }),
    };
  }
}

function whyUnsteady(
  phase: Phase,
  allSeconds: number,
  threads: readonly RecordedThread[],
): string | undefined {
  if (phase.seconds < STEADY.phaseShare * allSeconds)
    return `the programs that it places, ${listSome([...new Set(threads.map(({ program }) => program))])}, ran for only ${formatPercent(phase.seconds / allSeconds)} of the time`;
  if (sum(threads, ({ replacements }) => replacements) > STEADY.replacements * threads.length)
    return 'its processes or threads keep ending and being replaced';
  // While all threads are of one kind, any even placement is as good as another.
  const mixed = threads
    .filter(({ mixedSeconds }) => mixedSeconds.all > 0)
    .map(({ mixedSeconds }) => mixedSeconds);
  const otherClass =
    sum(mixed, ({ all, hungry }) => Math.min(hungry, all - hungry)) /
    sum(threads, ({ measuredSeconds }) => measuredSeconds);
  return otherClass > STEADY.otherClassShare
    ? `which threads are memory-intensive keeps changing, for ${formatPercent(otherClass)} of their time`
    : undefined;
}

export async function readJob(files: readonly string[]): Promise<RecordedJob> {
  const phases = new Map<string, Phase>();
  const caveats: string[] = [];
  for (const file of new Set(files)) {
    const { incomplete } = await readRecording(
      file,
      ({ host, job }) => new Listener(phases, file, host, job),
    );
    if (incomplete) caveats.push(`${file} is cut short: ${incomplete}`);
  }
  const phase = minBy(phases.values(), ({ seconds }) => -seconds);
  const remedy =
    'Record a run of at least ten seconds, with: dino run --policy none --record FILE -- COMMAND';
  if (!phase?.seconds)
    throw new UserError(`${listSome(files)} shows no busy thread, so there is nothing to place. ${remedy}`);

  const { ranks, source, hosts, isGuessed, coverage } = phase;
  const candidates = [...phase.threads.values()].filter(
    ({ owner }) => ranks === undefined || ('rank' in owner && owner.rank < ranks),
  );
  const longest = candidates.reduce((most, { seconds }) => Math.max(most, seconds), 0);
  const threads = candidates.filter(({ seconds }) => seconds >= LEAST_BUSY_SHARE * longest);
  if (ranks === undefined && threads.length > MOST_PLACED)
    throw new UserError(
      `${listSome(files)} shows ${threads.length} busy threads that are no ranks, and a placement file holds at most ${MOST_PLACED}. For a job of many short processes, use a supervised "dino run".`,
    );
  const unmeasured = threads.filter(({ measuredSeconds }) => measuredSeconds === 0).length;
  const measured = describeCoverage(coverage.measuredShare);
  // A thread that is taken to be quiet, and is not, would be given the worst place.
  if (unmeasured > 0 || coverage.measuredShare! < LEAST_MEASURED_SHARE)
    throw new UserError(
      `${listSome(files)} has too little to give advice on: ${measured} was measured${unmeasured > 0 ? `, and ${unmeasured} of ${count(threads.length, 'thread')} never` : ''}. ${remedy}. If it was that long, see "dino doctor".`,
    );
  caveats.push(`the advice rests on measurements of ${measured}`);
  if (isGuessed)
    caveats.push(
      `the recording is of an earlier release, and lacks the ranks and the order of the threads: the busy ones are taken in the order of their ids${ranks ? '' : ', as no ranks'}. Record the job again to be sure`,
    );
  if ([...phases.values()].some((other) => other.ranks && other.ranks !== ranks && !other.isGuessed))
    caveats.push(
      `the recordings have different numbers of ranks on a host, and this is for ${ranks ?? 'none'}`,
    );

  const { topology, cpus, memoryNodes } = source.playback.machine!;
  const machine = describeMachine(topology, { cpus, memoryNodes });
  if (machine.domains.length === 0)
    throw new UserError(`${listSome(files)} is damaged: its machine has no CPUs. ${remedy}`);
  return {
    machine,
    threads,
    ranks,
    hosts: hosts.size,
    label: source.label,
    hasThreadCount: source.hasThreadCount,
    profile: source.profile,
    locality: source.locality,
    whyUnsteady: whyUnsteady(
      phase,
      sum(phases.values(), ({ seconds }) => seconds),
      threads,
    ),
    isLittleMeasured: coverage.isTooLittle,
    caveats,
  };
}
