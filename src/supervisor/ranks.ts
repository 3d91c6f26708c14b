// Follows each rank, with all that it starts, from the mask that it began with.
//
// Most ranks took their shares before their programs started, and have only reported that. The rest get theirs here,
// as soon as they are seen: a wrapper script's programs, and ranks that had to start unbound or were out of reach.
// A share is the rank's own mask from then on, as a launcher's binding is. It is no pin, and is not given back.
import { isDeepStrictEqual } from 'node:util';
import type { Settings } from '../config/options.js';
import { isPlacing, keptByOptions } from '../config/placement.js';
import type { Emit } from '../host/events.js';
import type { Host } from '../host/host.js';
import type { JobProcess, JobThread } from '../host/job.js';
import type { PageMover } from '../memory/mover.js';
import type { Rank, StartedRank } from '../shares/rank.js';
import { judgeRank, startMaskOf, startsWide } from '../shares/verdict.js';
import { toMask, type CpuMask } from '../topology/cpu-set.js';
import { domainsIn, soleNodeOf } from '../topology/machine.js';
import { groupBy } from '../util/collections.js';
import { MIB } from '../util/units.js';
import { withOptions, type Placement } from '../shares/placement.js';
import { FilePlacer, type Masks } from './file-placer.js';
import type { Pins } from './pins.js';
import { Widening, type RankMask } from './widening.js';

/** After a wrapper has started, the job is looked at this often for its program, and for so long. */
const GLANCES = { everySeconds: 0.02, forSeconds: 5, mostShareOfCore: 0.2 };
/** hwloc binds a starting program to each CPU in turn, and then puts back the mask that it found. */
const RETRY_SECONDS = 2;
/** A report is dropped if its process has not been seen by then. */
const REPORT_SECONDS = 60;
/** A program that has touched more is not taken from its node, because so many pages may not be able to follow. */
const MOST_TOUCHED_BYTES = 256 * MIB;

interface Followed extends RankMask {
  /** What its programs start with, until they have been given `mask`. */
  readonly startMask: CpuMask;
  /** Whether its program is still to come, and to be judged when it does. */
  readonly awaitsProgram: boolean;
  /** The thread count and the reason to keep its mask, as they were in the last event. */
  told: readonly unknown[];
}

export class Ranks {
  private readonly reported = new Map<number, { followed: Followed; at: number }>();
  /** By process id. A rank's descendants have its entry. */
  private members = new Map<number, Followed>();
  private readonly known = new WeakSet<JobProcess>();
  /** The programs that are being given their shares, and until when. */
  private readonly late = new Map<JobProcess, number>();
  private readonly widening: Widening;
  private readonly filePlacer: FilePlacer | undefined;
  private glancesUntil = -Infinity;
  private isGlancing = false;

  constructor(
    private readonly host: Host,
    private readonly settings: Settings,
    private readonly pins: Pins,
    private readonly mover: PageMover,
    private readonly emit: Emit,
    private readonly signal: AbortSignal,
    private readonly placement: Placement | undefined,
  ) {
    this.widening = new Widening(host, pins, emit);
    if (!placement || !host.ranks) return;
    const masks: Masks = {
      rankOf: ({ id }) => this.members.get(id)?.rank,
      isLeftAlone: ({ name, program }) => !isPlacing(keptByOptions(settings, [name, program]), { placement }),
      give: (...args) => settings.dryRun || this.give(...args),
    };
    this.filePlacer = new FilePlacer(placement, host, masks, emit);
    if (!this.filePlacer.isDone) this.expectPrograms();
  }

  /** Whether there is a placement file, and nothing of it is left to do. */
  get hasPlacedAll(): boolean {
    return this.filePlacer?.isDone === true && this.late.size === 0;
  }

  conclude(): void {
    this.filePlacer?.conclude();
  }

  /** Whether there is work for `review` even where nothing is measured. */
  get needsLooks(): boolean {
    const all = [...this.members.values(), ...[...this.reported.values()].map(({ followed }) => followed)];
    return (
      this.filePlacer?.isDone === false ||
      this.late.size > 0 ||
      all.some(({ awaitsProgram, mayWiden }) => awaitsProgram || mayWiden)
    );
  }

  add({ pid, rank }: StartedRank): void {
    const followed = this.follow(pid, rank, false);
    this.tell(pid, rank, 'before');
    if (!followed.awaitsProgram) this.filePlacer?.addRank(rank);
    this.reported.set(pid, { followed, at: this.host.now() });
    if (followed.awaitsProgram) this.expectPrograms();
  }

  /** Looks more often than the loop does for a while, so that a program gets its share before it has touched much. */
  expectPrograms(): void {
    this.glancesUntil = this.host.now() + GLANCES.forSeconds;
    if (!this.isGlancing) void this.glance();
  }

  /** After each look. */
  review(threads: readonly JobThread[]): void {
    if (!this.host.ranks) return;
    const byProcess = this.meetPrograms(threads);
    if (this.members.size === 0) return;
    const byRank = groupBy(byProcess, ([{ id }]) => this.members.get(id));
    this.widening.review(
      [...byRank].flatMap(([rank, processes]) =>
        rank?.mayWiden ? { rank, threads: processes.flatMap(([, own]) => own) } : [],
      ),
    );
  }

  private async glance(): Promise<void> {
    const { host, signal } = this;
    this.isGlancing = true;
    for (let spent = 0; host.now() < this.glancesUntil;) {
      await host.sleep(Math.max(GLANCES.everySeconds, spent / GLANCES.mostShareOfCore), signal);
      if (signal.aborted) return;
      const began = host.now();
      this.meetPrograms(host.threads());
      spent = host.now() - began;
    }
    this.isGlancing = false;
  }

  private meetPrograms(threads: readonly JobThread[]): Map<JobProcess, JobThread[]> {
    const now = this.host.now();
    this.host.ranks?.hearReports();
    const byProcess = groupBy(threads, ({ process }) => process);
    const before = this.members;
    this.members = new Map();
    for (const process of byProcess.keys()) {
      const { id, parentId = -1 } = process;
      let followed = this.reported.get(id)?.followed ?? before.get(id) ?? this.members.get(parentId);
      this.reported.delete(id);
      if (!this.known.has(process) && (followed?.awaitsProgram ?? true))
        followed = this.meet(process, followed);
      this.known.add(process);
      if (followed) this.members.set(id, followed);
    }
    for (const [pid, { at }] of this.reported) if (now - at > REPORT_SECONDS) this.reported.delete(pid);
    for (const [process, until] of this.late) {
      const own = byProcess.get(process);
      const { startMask, mask } = this.members.get(process.id) ?? {};
      if (own && now <= until) this.give(own, [startMask!], mask!, true);
      else this.late.delete(process);
    }
    this.filePlacer?.review(threads, byProcess);
    return byProcess;
  }

  /** For a new program that is no rank's yet, or that a wrapper has started. */
  private meet(process: JobProcess, wrapper: Followed | undefined): Followed | undefined {
    const seen = this.host.ranks!.inspect(process);
    if (!seen || seen.rank.isWrapper || this.host.lock(process) !== 'held') return wrapper;
    // The script may have set a thread count, a memory policy or a GPU. It is not the launcher that its mask comes from.
    const rank = wrapper
      ? { ...seen.rank, cpus: wrapper.rank.cpus, boundBy: wrapper.rank.boundBy }
      : seen.rank;
    const startMask = wrapper?.startMask ?? toMask(rank.cpus);
    if (toMask(seen.rank.cpus) !== startMask) {
      this.filePlacer?.addRank({ ...rank, keptBy: 'their scripts, which bind them' });
      return wrapper;
    }
    const byOptions = keptByOptions(this.settings, [process.name, ...seen.command]);
    const judged = withOptions(rank, byOptions, this.placement, this.host.machine().topology);
    const followed = { ...this.follow(process.id, judged, true), startMask };
    this.filePlacer?.addRank(judged);
    // A script may start programs all week. One is news if the script has changed what its share depends on.
    if (!wrapper || !isDeepStrictEqual(wrapper.told, followed.told))
      this.tell(process.id, followed.rank, 'after');
    if (wrapper) wrapper.told = followed.told;
    if (followed.mask !== startMask) this.late.set(process, this.host.now() + RETRY_SECONDS);
    return followed;
  }

  private follow(pid: number, rank: Rank, isLate: boolean): Followed {
    const verdict = judgeRank(rank, this.host.machine().topology);
    const isFree = (!rank.boundBy || verdict.share !== undefined) && !rank.keptBy;
    const mask = (isLate && verdict.share) || startMaskOf(rank, verdict);
    const awaitsProgram = isFree && !isLate && startsWide(rank);
    return {
      pid,
      rank,
      mask,
      startMask: mask,
      awaitsProgram,
      mayWiden: isFree && !awaitsProgram && this.settings.policy !== 'none' && mask !== verdict.machine.mask,
      isLate,
      told: [rank.threads, rank.keptBy],
    };
  }

  private tell(pid: number, rank: Rank, when: 'before' | 'after'): void {
    // A dry run says what dino would have done.
    const judged = rank.keptBy === '--dry-run' ? { ...rank, keptBy: undefined } : rank;
    this.emit({ type: 'rank', pid, rank, verdict: judgeRank(judged, this.host.machine().topology), when });
  }

  private give(
    threads: readonly JobThread[],
    from: readonly CpuMask[],
    mask: CpuMask,
    bringsMemory: boolean,
  ): void {
    const { host, pins } = this;
    const unplaced = threads.filter((thread) => from.includes(pins.ownMask(thread) ?? 0n));
    const process = unplaced[0]?.process;
    if (!process) return;
    const machine = host.machine();
    const node = machine.domainOfCpu.get(host.lastCpu(unplaced[0]!) ?? -1)?.memoryNode;
    const leavesNode =
      bringsMemory && !domainsIn(machine, mask).some(({ memoryNode }) => memoryNode === node);
    if (leavesNode && (host.memory.residentBytes(process) ?? 0) > MOST_TOUCHED_BYTES) return;
    for (const thread of unplaced) pins.setOwnMask(thread, mask);
    const target = soleNodeOf(domainsIn(machine, mask));
    if (leavesNode && target !== undefined) void this.mover.bring(process, target, machine);
  }
}
