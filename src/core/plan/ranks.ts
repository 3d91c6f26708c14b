// Follows each rank, with all that it starts, and tells the planner which masks it should have.
//
//   - An unbound rank has a home: the NUMA node on which its memory should come to lie. It is moved there, and keeps
//     its mask.
//   - A rank that has too few CPUs borrows idle ones.
//   - Under `--placement shares` or a placement file, a rank that did not start in its share gets that for good.
import type { Host } from '../../host/host.js';
import type { JobProcess, JobThread } from '../../host/job.js';
import { withOptions, type Placement } from '../../host/shares/placement.js';
import type { Rank, StartedRank } from '../../host/shares/rank.js';
import { judgeRank, startMaskOf, type Verdict } from '../../host/shares/verdict.js';
import { countCpus, liesWithin, toMask, type CpuMask } from '../../host/topology/cpu-set.js';
import { domainsIn, soleNodeOf } from '../../host/topology/machine.js';
import { groupBy } from '../../util/collections.js';
import type { Emit } from '../events.js';
import type { PageMover } from '../memory/mover.js';
import type { Desire, Reconciler } from '../reconciler.js';
import type { Settings } from '../settings/options.js';
import { keptByOptions, mayPlace, rankOptionsOf } from '../settings/placement.js';
import { LOADED_BYTES, MOST_TOUCHED_BYTES, STARTING_SECONDS } from '../tunables.js';
import { FilePlacer } from './file-placer.js';
import { Widening, type Borrower } from './widening.js';

/** An announced rank is dropped if its process has not been seen by then. */
const ANNOUNCED_SECONDS = 60;

class FollowedRank implements Borrower {
  /** What its programs start with. */
  readonly startMask: CpuMask;
  readonly allocation: CpuMask;
  loan: Borrower['loan'];
  /** The last loan that a thread got. */
  lentMask: CpuMask | undefined;
  isTold = false;
  isStarting = true;

  constructor(
    readonly pid: number,
    readonly rank: Rank,
    readonly verdict: Verdict,
    readonly when: 'before' | 'after',
    readonly since: number,
    startMask?: CpuMask,
  ) {
    this.startMask = startMask ?? (when === 'before' ? startMaskOf(rank, verdict) : toMask(rank.cpus));
    this.allocation = verdict.machine.mask;
  }

  /** A script keeps its CPUs, and the program that it starts is judged when it comes. */
  get own(): CpuMask {
    return (!this.rank.isScript && this.verdict.share) || this.startMask;
  }

  get mayBorrow(): boolean {
    const { boundBy, keptBy } = this.rank;
    return !boundBy && !keptBy && this.own !== this.allocation;
  }

  get needed(): CpuMask | undefined {
    const { rank, verdict, loan, own, isStarting } = this;
    const isShort =
      isStarting && verdict.fault === 'starved' && countCpus(loan?.mask ?? own) < rank.threads!.count;
    return isShort ? verdict.shares[rank.localRank] : undefined;
  }
}

export class Ranks {
  /** As of the last review. */
  desires = new Map<JobThread, Desire>();
  private readonly announced = new Map<number, FollowedRank>();
  /** By process id. A rank's descendants have its entry. */
  private members = new Map<number, FollowedRank>();
  private readonly inspected = new WeakSet<JobProcess>();
  /** Processes that were found far from their home with much memory, and those whose memory has been sent after them. */
  private readonly homeless = new WeakSet<JobProcess>();
  private readonly brought = new WeakSet<JobProcess>();
  private readonly widening: Widening;
  private readonly filePlacer: FilePlacer | undefined;
  private expectedUntil = -Infinity;

  constructor(
    private readonly host: Host,
    private readonly settings: Settings,
    private readonly reconciler: Reconciler,
    private readonly mover: PageMover,
    private readonly emit: Emit,
    private readonly placement: Placement | undefined,
  ) {
    this.widening = new Widening(host);
    if (!placement || !host.ranks) return;
    this.filePlacer = new FilePlacer(placement, host, emit, {
      rankOf: ({ id }) => this.members.get(id)?.rank,
      isLeftAlone: ({ name, program }) => !mayPlace(keptByOptions(settings, [name, program])),
      replace: (...args) => this.replace(...args),
    });
    if (!this.filePlacer.isDone) this.expect();
  }

  /** Whether there is a placement file, and nothing of it is left to do. */
  get hasPlacedAll(): boolean {
    return this.filePlacer?.isDone === true && !this.areStarting;
  }

  /** Whether ranks are about to appear, or have just done so and may need their masks at any moment. */
  get areStarting(): boolean {
    const ranks = this.all.filter(({ rank }) => !rank.keptBy);
    const isPending = ({ isStarting, rank, verdict, own, startMask, needed }: FollowedRank): boolean =>
      isStarting &&
      (verdict.home !== undefined ||
        needed !== undefined ||
        own !== startMask ||
        (rank.isScript && verdict.share !== undefined));
    const hasSeenAll = this.all.length >= (this.all[0]?.rank.localRanks ?? Infinity);
    const isExpecting =
      this.host.now() < this.expectedUntil && (!hasSeenAll || this.filePlacer?.isDone === false);
    return isExpecting || ranks.some(isPending);
  }

  /** Whether there is work for `review` even where nothing is measured. */
  get needsPolls(): boolean {
    return (
      this.filePlacer?.isDone === false ||
      this.all.some(({ rank, mayBorrow }) => mayBorrow || (rank.isScript && !rank.keptBy))
    );
  }

  /** The mask that stands for a thread's original in the planner: its rank's loan, if it has one. */
  loanOf({ process }: JobThread, original: CpuMask): CpuMask | undefined {
    const followed = this.members.get(process.id);
    return followed?.own === original ? followed.loan?.mask : undefined;
  }

  /** The node that a thread of an unbound rank belongs on until it is measured. */
  nodeOf({ process }: JobThread, original: CpuMask): number | undefined {
    const followed = this.members.get(process.id);
    const home = followed?.own === original && !this.homeless.has(process) && followed.verdict.home;
    return home ? soleNodeOf(domainsIn(this.host.machine(), home)) : undefined;
  }

  conclude(): void {
    this.filePlacer?.conclude();
  }

  expect(): void {
    this.expectedUntil = this.host.now() + STARTING_SECONDS;
  }

  add({ pid, rank }: StartedRank): void {
    const followed = this.follow(pid, rank, 'before');
    this.announced.set(pid, followed);
    this.tell(followed);
  }

  review(threads: readonly JobThread[]): void {
    this.desires = new Map();
    if (!this.host.ranks) return;
    const byProcess = groupBy(threads, ({ process }) => process);
    this.findMembers(byProcess);
    const byRank = groupBy(byProcess, ([{ id }]) => this.members.get(id));
    this.widening.review(
      [...byRank].flatMap(([borrower, processes]) =>
        borrower?.mayBorrow && this.settings.policy !== 'none'
          ? { borrower, threads: processes.flatMap(([, own]) => own) }
          : [],
      ),
    );
    for (const [process, own] of byProcess) {
      const followed = this.members.get(process.id);
      if (!followed) continue;
      if (followed.verdict.home) this.sendHome(followed, own);
      if (followed.loan || followed.lentMask) this.lend(followed, own);
      if (followed.own !== followed.startMask) this.giveShare(followed, own);
    }
    this.filePlacer?.review(threads, byProcess);
  }

  private get all(): FollowedRank[] {
    return [...new Set([...this.announced.values(), ...this.members.values()])];
  }

  private findMembers(byProcess: ReadonlyMap<JobProcess, readonly JobThread[]>): void {
    const [now, before] = [this.host.now(), this.members];
    this.members = new Map();
    for (const [process, [first]] of byProcess) {
      const { id, parentId = -1 } = process;
      let followed = this.announced.get(id) ?? before.get(id) ?? this.members.get(parentId);
      this.announced.delete(id);
      if (followed) followed.isStarting = now - followed.since < STARTING_SECONDS;
      if (!this.inspected.has(process) && (followed?.rank.isScript ?? true))
        followed = this.inspect(process, followed);
      else if (followed?.pid === id && this.wasMisread(followed, first!))
        followed = this.inspect(process) ?? followed;
      this.inspected.add(process);
      if (followed) this.members.set(id, followed);
    }
    for (const [pid, { since }] of this.announced)
      if (now - since > ANNOUNCED_SECONDS) this.announced.delete(pid);
  }

  /** hwloc binds a starting program to each CPU in turn, and then puts back the mask that it found. */
  private wasMisread({ isStarting, when, rank, startMask }: FollowedRank, first: JobThread): boolean {
    const isSuspect = isStarting && when === 'after' && rank.cpus.length === 1 && rank.boundBy !== undefined;
    return isSuspect && (this.reconciler.originalOf(first) ?? startMask) !== startMask;
  }

  /** For a new program that is no rank's yet, or that a script has started. */
  private inspect(process: JobProcess, script?: FollowedRank): FollowedRank | undefined {
    const seen = this.host.ranks!.inspect(process);
    if (!seen || (script && seen.rank.isScript) || this.host.lock(process) !== 'held') return script;
    // The script may have set a thread count, a memory policy or a GPU. It is not the launcher that its mask comes from.
    const rank = script ? { ...seen.rank, cpus: script.rank.cpus, boundBy: script.rank.boundBy } : seen.rank;
    const isInherited = [script?.startMask, script?.lentMask].includes(toMask(seen.rank.cpus));
    if (script && !isInherited) {
      this.filePlacer?.addRank({ ...rank, keptBy: 'their scripts, which bind them' });
      return script;
    }
    const options = rankOptionsOf({ settings: this.settings, placement: this.placement }, [
      process.name,
      ...seen.command,
    ]);
    const judged = withOptions(rank, options, this.host.machine().topology);
    const followed = this.follow(process.id, judged, 'after', script?.startMask);
    followed.loan = script?.loan;
    // A script may start programs all week. Report one only if the script has changed the thread count or the reason
    // to keep its mask.
    const isNews =
      !script?.isTold ||
      script.rank.threads?.count !== judged.threads?.count ||
      script.rank.keptBy !== judged.keptBy;
    if (followed.own === followed.startMask && isNews && !(judged.isScript && followed.verdict.share))
      this.tell(followed);
    return followed;
  }

  private follow(pid: number, rank: Rank, when: 'before' | 'after', startMask?: CpuMask): FollowedRank {
    const { host } = this;
    return new FollowedRank(pid, rank, judgeRank(rank, host.machine().topology), when, host.now(), startMask);
  }

  /** Once it has the mask that it is going to have. */
  private tell(followed: FollowedRank, keptBy = followed.rank.keptBy): void {
    if (followed.isTold) return;
    followed.isTold = true;
    const [{ pid, when }, rank] = [followed, { ...followed.rank, keptBy }];
    // A dry run says what dino would have done.
    const judged = keptBy === '--dry-run' ? { ...rank, keptBy: undefined } : rank;
    this.emit({ type: 'rank', pid, rank, verdict: judgeRank(judged, this.host.machine().topology), when });
    if (!rank.isScript) this.filePlacer?.addRank(rank);
  }

  /** Moves its first thread, which fills its memory before any thread has been busy for long enough to be planned for. */
  private sendHome(followed: FollowedRank, threads: readonly JobThread[]): void {
    const [first, home] = [threads[0]!, followed.verdict.home!];
    const { process } = first;
    // Until it has become the program, its size says nothing.
    if (this.homeless.has(process) || process.name === 'dino run') return;
    const pin = this.reconciler.get(first);
    if (pin && liesWithin(pin.asked, home)) {
      if (pin.hasMoved) this.bring(process, home);
    } else if (!followed.isStarting) return;
    else if (this.isTooLargeToMove(first, home)) return void this.homeless.add(process);
    if (!followed.isStarting || (this.host.memory.residentBytes(process) ?? 0) < LOADED_BYTES) return;
    const onApplied = (): void => this.emit({ type: 'home', thread: first, rank: followed.rank });
    this.desire([first], [followed.own], { mask: home, onApplied });
  }

  private lend(followed: FollowedRank, threads: readonly JobThread[]): void {
    const { pid, rank, own, loan, lentMask = own } = followed;
    const tell = (): void => {
      if (followed.lentMask === loan?.mask) return;
      followed.lentMask = loan?.mask;
      this.emit({ type: 'widen', pid, rank, from: lentMask, to: loan?.mask ?? own, isGivenBack: !loan });
    };
    if (loan) this.desire(threads, [own], { mask: loan.mask, onApplied: tell });
    else tell();
  }

  /** For as long as the program is starting, because hwloc may put the launcher's mask back. */
  private giveShare(followed: FollowedRank, threads: readonly JobThread[]): void {
    if (!followed.isStarting) this.tell(followed, 'its memory or its own binding, which came first');
    else this.replace(threads, [followed.startMask], followed.own, true, () => this.tell(followed));
  }

  private replace(
    threads: readonly JobThread[],
    originals: readonly CpuMask[],
    mask: CpuMask,
    bringsMemory: boolean,
    onDone: () => void,
  ): void {
    const first = threads[0]!;
    const isLeaving = bringsMemory && !this.runsOnNodesOf(first, mask);
    if (bringsMemory && this.isTooLargeToMove(first, mask)) return;
    const onApplied = (): void => {
      if (isLeaving && !this.settings.dryRun) this.bring(first.process, mask);
      onDone();
    };
    this.desire(threads, originals, { mask, isLasting: true, onApplied });
  }

  /** For those of the threads that have one of these original masks. Any other is the thread's own choice. */
  private desire(
    threads: readonly JobThread[],
    originals: readonly CpuMask[],
    desire: Omit<Desire, 'original'>,
  ): void {
    for (const thread of threads) {
      const original = this.reconciler.originalOf(thread);
      if (original !== undefined && originals.includes(original))
        this.desires.set(thread, { ...desire, original });
    }
  }

  private runsOnNodesOf(thread: JobThread, mask: CpuMask): boolean {
    const machine = this.host.machine();
    const node = machine.domainOfCpu.get(this.host.lastCpu(thread) ?? -1)?.memoryNode;
    return domainsIn(machine, mask).some(({ memoryNode }) => memoryNode === node);
  }

  private isTooLargeToMove(thread: JobThread, mask: CpuMask): boolean {
    return (
      (this.host.memory.residentBytes(thread.process) ?? 0) > MOST_TOUCHED_BYTES &&
      !this.runsOnNodesOf(thread, mask)
    );
  }

  /** Sends what a program had touched elsewhere after it, once. */
  private bring(process: JobProcess, mask: CpuMask): void {
    const machine = this.host.machine();
    const node = soleNodeOf(domainsIn(machine, mask));
    if (node === undefined || this.brought.has(process)) return;
    this.brought.add(process);
    void this.mover.bring(process, node, machine);
  }
}
