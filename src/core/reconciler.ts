// The only caller of `setAffinity` on a job's threads. Each thread has its original mask, and at most one desired mask.
// The reconciler applies the difference, records it only once the call has succeeded, and gives each original back.
//
// Thread pools are sized from the mask of a process's first thread, and children inherit it. So unless its desire says
// otherwise, that thread keeps as many CPUs as it had. To move it, the reconciler sets the narrow mask and at once
// widens that again. The kernel leaves a running thread where it is, and one that strays is moved again.
import type { Host, SetMask } from '../host/host.js';
import type { JobThread } from '../host/job.js';
import { countCpus, hasCpu, type CpuMask } from '../host/topology/cpu-set.js';
import type { Machine } from '../host/topology/machine.js';
import { getOrAdd } from '../util/collections.js';
import type { Emit, StayReason } from './events.js';
import { MOST_OVERRIDES } from './tunables.js';

export interface Desire {
  readonly mask: CpuMask;
  /** The original mask that it was chosen for. A thread that has bound itself since does not get it. */
  readonly original: CpuMask;
  /** Whether it replaces the original for good, as a launcher's binding would. */
  readonly isLasting?: boolean;
  /** Whether even a process's first thread is to be confined to it. */
  readonly mayNarrow?: boolean;
  /** Called when the thread has got it, and did not have it before. */
  readonly onApplied?: () => void;
}

export interface Pin extends SetMask {
  /** The desired mask. `mask` is wider for a first thread, and narrower if a cpuset of the thread's own trims it. */
  readonly asked: CpuMask;
  readonly staysWide: boolean;
  /** Whether the thread ran elsewhere when it got the pin, or has since. */
  hasMoved: boolean;
  /** Its run time when it was last seen to be in place. */
  checkedAt: number;
}

/** What dino remembers of a thread whose mask it has ever set. */
interface Past {
  /** The original behind each of dino's masks. The thread may have saved one, and may put it back at any time. */
  readonly originals: Map<CpuMask, CpuMask>;
  overrides: number;
  /** Whether its mask was set while it ran, by itself or from outside. dino then stays inside that. */
  isBound: boolean;
}

/** A child inherits the mask, and numactl refuses any CPU outside it. */
const wouldConfineChildren = (thread: JobThread, mask: CpuMask, original: CpuMask): boolean =>
  thread.startsPrograms === true && (original & ~mask) !== 0n;

export class Reconciler {
  /** Why no mask can be set, if that is so. */
  blocked: string | undefined;
  private readonly pins = new Map<JobThread, Pin>();
  private readonly pasts = new Map<JobThread, Past>();
  /** Masks that threads have had since the last review, and have no more. A thread born meanwhile may have inherited one. */
  private readonly ended: SetMask[] = [];
  /** First threads that have their narrow masks at this moment. */
  private readonly narrowed: SetMask[] = [];
  private settledMasks = new WeakMap<JobThread, CpuMask>();
  private isClosed = false;
  private isSaved = true;

  constructor(
    private readonly host: Host,
    private readonly emit: Emit,
    private readonly dryRun: boolean,
  ) {}

  get(thread: JobThread): Pin | undefined {
    return this.pins.get(thread);
  }

  /** The mask that a thread would have without dino. If it `isSettled`, a change of that from now on is a binding. */
  originalOf(thread: JobThread, isSettled = false): CpuMask | undefined {
    const mask = this.pins.get(thread)?.original ?? this.host.affinity(thread);
    if (!isSettled || mask === undefined) return mask;
    if ((this.settledMasks.get(thread) ?? mask) !== mask) this.pastOf(thread).isBound = true;
    this.settledMasks.set(thread, mask);
    return mask;
  }

  /** For a thread that must stay inside its original mask. */
  whyLimited(thread: JobThread): StayReason | undefined {
    return this.whyOffLimits(thread) ?? (this.pasts.get(thread)?.isBound ? 'own-mask' : undefined);
  }

  /** Every thread that has no desire gets its original mask back. */
  apply(desires: ReadonlyMap<JobThread, Desire>): void {
    const changes: [JobThread, Desire][] = [];
    if (!this.isClosed && !this.blocked)
      desires.forEach((desire, thread) => this.isChange(thread, desire) && changes.push([thread, desire]));
    // Written ahead, so that a supervisor that is killed in the loop below leaves no pin that cannot be undone.
    this.save(
      changes.flatMap(([thread, { mask, original, isLasting }]) =>
        isLasting ? [] : { thread, mask, original },
      ),
    );
    const applied: Desire[] = [];
    for (const [thread, desire] of changes) {
      const isNew = desire.isLasting || this.pins.get(thread)?.asked !== desire.mask;
      if (this.give(thread, desire) && isNew) applied.push(desire);
    }
    this.widenAgain();
    for (const thread of this.pins.keys()) if (this.isClosed || !desires.has(thread)) this.release(thread);
    this.save();
    for (const { onApplied } of applied) onApplied?.();
  }

  /** Moves back the first threads that have left their desired masks. Returns whether there were any. */
  returnStrays(): boolean {
    for (const pin of this.pins.values()) {
      const { thread, asked } = pin;
      // The kernel does not move a thread that sleeps.
      if (!pin.staysWide || pin.checkedAt === thread.runSeconds) continue;
      pin.checkedAt = thread.runSeconds;
      if (this.runsIn(thread, asked) || this.check(thread) || !this.set(thread, asked)) continue;
      pin.hasMoved = true;
      this.narrowed.push({ thread, mask: asked, original: pin.original });
    }
    const hasStrays = this.narrowed.length > 0;
    this.widenAgain();
    return hasStrays;
  }

  /** Releases all, and refuses a desire from a step that was already under way. */
  close(): void {
    this.isClosed = true;
    this.apply(new Map());
  }

  /** The kernel has just rewritten the masks to fit a new cpuset, so a changed one is no override. */
  releaseInto(before: Machine, after: Machine): void {
    for (const [thread, { original }] of this.pins) {
      this.forget(thread);
      const allowed = (this.host.allowedCpus(thread.process) ?? after.mask) & after.mask;
      this.set(thread, original === before.mask ? allowed : original & allowed || allowed);
    }
    for (const { originals } of this.pasts.values()) originals.clear();
    this.settledMasks = new WeakMap();
    this.isSaved = false;
  }

  /** Once a poll, before `apply`: finds the new threads that inherited a pin, and those that have set their own masks. */
  review(born: readonly JobThread[], died: readonly JobThread[]): void {
    for (const thread of died) {
      this.forget(thread);
      this.pasts.delete(thread);
    }
    const ended = this.ended.splice(0);
    if (born.length > 0 && !this.dryRun) this.adoptInherited(born, [...ended, ...this.pins.values()]);
    for (const thread of this.pasts.keys()) this.check(thread);
    for (const { thread, asked, original } of this.pins.values())
      if (this.isClosed || wouldConfineChildren(thread, asked, original)) this.release(thread);
  }

  /** Whether the thread lacks what is desired, and may be given it. */
  private isChange(thread: JobThread, desire: Desire): boolean {
    if (desire.isLasting) return true;
    const pin = this.pins.get(thread);
    if (pin?.asked === desire.mask && pin.staysWide === this.staysWide(thread, desire)) return false;
    return !this.isInsistent(thread) && !wouldConfineChildren(thread, desire.mask, desire.original);
  }

  /** Returns whether the thread now has it. */
  private give(thread: JobThread, desire: Desire): boolean {
    const { mask, original, isLasting } = desire;
    if (this.blocked || this.check(thread) || this.originalOf(thread) !== original) return false;
    if (isLasting) return this.replaceOriginal(thread, mask);

    const staysWide = this.staysWide(thread, desire);
    const hasMoved = thread.isFirst === true && !this.runsIn(thread, mask);
    const wide = mask | original;
    const first = staysWide && !hasMoved ? wide : mask;
    if (first !== (this.pins.get(thread)?.mask ?? original) && !this.set(thread, first)) return false;
    if (staysWide && hasMoved) this.narrowed.push({ thread, mask, original });
    const actual = this.dryRun ? mask : staysWide ? wide : (this.host.affinity(thread) ?? mask);
    this.enter({ thread, original, asked: mask, mask: actual, staysWide, hasMoved, checkedAt: NaN });
    // It may save the narrow mask in the moment that it has it, and put that back later.
    if (staysWide) this.pastOf(thread).originals.set(mask, original);
    return true;
  }

  private staysWide({ isFirst = false }: JobThread, { mask, original, mayNarrow }: Desire): boolean {
    return isFirst && !mayNarrow && !this.dryRun && countCpus(mask) < countCpus(original);
  }

  /** Only once all have moved: until then the CPU that one has left would pull it back. */
  private widenAgain(): void {
    for (const narrow of this.narrowed.splice(0)) {
      const pin = this.pins.get(narrow.thread)!;
      this.ended.push(narrow);
      // It may have bound itself in that moment.
      if (((this.host.affinity(pin.thread) ?? 0n) & ~narrow.mask) !== 0n || !this.set(pin.thread, pin.mask))
        continue;
      const actual = this.host.affinity(pin.thread) ?? pin.mask;
      if (actual !== pin.mask) this.enter({ ...pin, mask: actual });
    }
  }

  private replaceOriginal(thread: JobThread, mask: CpuMask): boolean {
    if (this.dryRun) return true;
    if (!this.set(thread, mask)) return false;
    this.forget(thread);
    this.settledMasks.delete(thread);
    // It must not be taken for an earlier pin that the thread has put back.
    this.pasts.get(thread)?.originals.delete(mask);
    this.isSaved = false;
    return true;
  }

  private enter(pin: Pin): void {
    this.forget(pin.thread);
    this.pins.set(pin.thread, pin);
    if (!this.dryRun) this.pastOf(pin.thread).originals.set(pin.mask, pin.original);
    this.isSaved = false;
  }

  private release(thread: JobThread): void {
    this.check(thread);
    const pin = this.forget(thread);
    if (pin && pin.mask !== pin.original && !this.dryRun) this.giveBack(pin);
  }

  /** Returns whether the call succeeded. */
  private set(thread: JobThread, mask: CpuMask): boolean {
    const failure = this.dryRun ? undefined : this.host.setAffinity(thread, mask);
    if (failure?.failed === 'blocked') this.blocked = failure.why;
    if (failure?.failed === 'refused') {
      this.pastOf(thread).overrides = MOST_OVERRIDES;
      this.emit({
        type: 'note',
        text: `the kernel refused to move ${thread.process.name}, so it was left alone`,
      });
    }
    return !failure;
  }

  private runsIn(thread: JobThread, mask: CpuMask): boolean {
    const cpu = this.host.lastCpu(thread);
    return cpu === undefined || hasCpu(mask, cpu);
  }

  private save(intended: readonly SetMask[] = []): void {
    if ((this.isSaved && intended.length === 0) || this.dryRun) return;
    this.isSaved = intended.length === 0;
    const set = [...this.pasts].flatMap(([thread, { originals }]) =>
      [...originals].map(([mask, original]) => ({ thread, mask, original })),
    );
    this.host.saveMasks?.([...set, ...intended].filter(({ mask, original }) => mask !== original));
  }

  /** A thread that has inherited one of dino's masks counts as pinned, and so loses that unless it is desired. */
  private adoptInherited(born: readonly JobThread[], masks: readonly SetMask[]): void {
    if (masks.length === 0) return;
    const byProcess = new Map<number | undefined, Map<CpuMask, CpuMask>>();
    const note = (process: number | undefined, mask: CpuMask, original: CpuMask): void =>
      void getOrAdd(byProcess, process, () => new Map<CpuMask, CpuMask>()).set(mask, original);
    for (const { thread, mask, original } of masks) {
      note(thread.process.id, mask, original);
      // An orphan could be anyone's child.
      note(undefined, mask, original);
    }

    for (const thread of born.filter((one) => !this.pins.has(one))) {
      const { id, parentId } = thread.process;
      const mask = this.host.affinity(thread) ?? 0n;
      const original = byProcess.get(id)?.get(mask) ?? byProcess.get(parentId)?.get(mask);
      if (original === undefined || original === mask) continue;
      note(id, mask, original);
      this.enter({ thread, mask, original, asked: mask, staysWide: false, hasMoved: false, checkedAt: NaN });
    }
  }

  /** Returns whether the thread has changed its mask from a pin, or to one of dino's. */
  private check(thread: JobThread): boolean {
    const past = this.pasts.get(thread);
    const mask = past && !this.dryRun ? this.host.affinity(thread) : undefined;
    const pin = this.pins.get(thread);
    if (!past || mask === undefined || mask === pin?.mask) return false;

    const original = past.originals.get(mask);
    const isRestored = original !== undefined && original !== mask;
    this.forget(thread);
    if (isRestored) {
      // Undo this only once: if the thread sets the mask again, that is deliberate.
      past.originals.delete(mask);
      past.isBound = false;
      this.giveBack({ thread, mask, original });
    } else if (pin) {
      past.isBound = true;
      this.adoptForProcess(thread, mask);
      if (++past.overrides === MOST_OVERRIDES)
        this.emit({
          type: 'note',
          text: `${thread.process.name} kept setting its own CPU mask, so it was left alone`,
        });
    }
    return isRestored || pin !== undefined;
  }

  /** `taskset -a` gives all threads one mask, which does not show on a thread that dino had pinned to just that. */
  private adoptForProcess({ process }: JobThread, mask: CpuMask): void {
    const siblings = [...this.pasts.keys()].filter((thread) => thread.process === process);
    if (!siblings.every((thread) => (this.host.affinity(thread) ?? mask) === mask)) return;
    for (const thread of siblings.filter((one) => this.pins.get(one)?.mask === mask)) {
      this.pins.delete(thread);
      this.pastOf(thread).originals.delete(mask);
      this.pastOf(thread).isBound = true;
      this.isSaved = false;
    }
  }

  private isInsistent(thread: JobThread): boolean {
    return (this.pasts.get(thread)?.overrides ?? 0) >= MOST_OVERRIDES;
  }

  /** For a thread that keeps setting its own affinity, or whose children would inherit a pin. */
  private whyOffLimits(thread: JobThread): StayReason | undefined {
    if (this.isInsistent(thread)) return 'own-mask';
    return thread.startsPrograms ? 'starts-programs' : undefined;
  }

  private giveBack(stray: SetMask): void {
    if (this.set(stray.thread, stray.original)) this.emit({ type: 'release', thread: stray.thread });
    this.settledMasks.delete(stray.thread);
    // It may have passed the mask on just before it lost it.
    this.ended.push(stray);
  }

  private pastOf(thread: JobThread): Past {
    return getOrAdd(this.pasts, thread, () => ({ originals: new Map(), overrides: 0, isBound: false }));
  }

  private forget(thread: JobThread): Pin | undefined {
    const pin = this.pins.get(thread);
    if (pin) this.ended.push(pin);
    this.pins.delete(thread);
    return pin;
  }
}
