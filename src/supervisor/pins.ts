import type { Emit, StayReason } from '../host/events.js';
import type { Host, SetMask } from '../host/host.js';
import type { Failure, JobThread } from '../host/job.js';
import type { CpuMask } from '../topology/cpu-set.js';
import type { Machine } from '../topology/machine.js';
import { getOrAdd } from '../util/collections.js';

const MOST_OVERRIDES = 3;

export interface Pin extends SetMask {
  /** `mask` is what the kernel made of this: a narrower cpuset of the thread's own trims a mask. */
  readonly asked: CpuMask;
}

/** What dino remembers of a thread whose mask it has ever set. */
interface Past {
  /** The original behind each of dino's masks. The thread may have saved one, and may put it back at any time. */
  readonly originals: Map<CpuMask, CpuMask>;
  overrides: number;
  /** Whether its own mask was set while it ran, by itself or from outside. dino then stays inside that. */
  isBound: boolean;
}

/** The masks that dino has set, and the duty to give each original back. A pin is recorded only once it holds. */
export class Pins {
  private readonly pins = new Map<JobThread, Pin>();
  private readonly pasts = new Map<JobThread, Past>();
  /** Pins that have ended since the last review. A thread born meanwhile may still have inherited one. */
  private readonly ended: SetMask[] = [];
  private settledMasks = new WeakMap<JobThread, CpuMask>();
  private isClosed = false;
  private isSaved = true;

  constructor(
    private readonly host: Host,
    private readonly emit: Emit,
    private readonly dryRun: boolean,
  ) {}

  get size(): number {
    return this.pins.size;
  }

  get(thread: JobThread): Pin | undefined {
    return this.pins.get(thread);
  }

  /** The mask that a thread would have without dino. If it `isSettled`, a change of that from now on is a binding. */
  ownMask(thread: JobThread, isSettled = false): CpuMask | undefined {
    const mask = this.pins.get(thread)?.original ?? this.host.affinity(thread);
    if (!isSettled || mask === undefined) return mask;
    if ((this.settledMasks.get(thread) ?? mask) !== mask) this.pastOf(thread).isBound = true;
    this.settledMasks.set(thread, mask);
    return mask;
  }

  /** For one that must stay inside its own mask. */
  whyLimited(thread: JobThread): StayReason | undefined {
    return this.whyOffLimits(thread) ?? (this.pasts.get(thread)?.isBound ? 'own-mask' : undefined);
  }

  /** `mask` was chosen for a thread whose own is `expected`, and it may have bound itself since. */
  pin(thread: JobThread, mask: CpuMask, expected: CpuMask): Failure | undefined {
    if (this.isClosed) return { failed: 'gone' };
    if (this.check(thread) || this.whyOffLimits(thread)) return { failed: 'refused' };
    const original = this.ownMask(thread);
    if (original !== expected) return { failed: original === undefined ? 'gone' : 'refused' };

    const failure = this.dryRun ? undefined : this.host.setAffinity(thread, mask);
    if (failure?.failed === 'refused') {
      this.pastOf(thread).overrides = MOST_OVERRIDES;
      this.emit({
        type: 'note',
        text: `the kernel refused to move ${thread.process.name}, so it was left alone`,
      });
    }
    if (failure) return failure;
    this.forget(thread);
    const actual = this.dryRun ? mask : (this.host.affinity(thread) ?? mask);
    this.pins.set(thread, { thread, original, asked: mask, mask: actual });
    if (!this.dryRun) this.pastOf(thread).originals.set(actual, original);
    this.isSaved = this.dryRun;
    return undefined;
  }

  /** Changes the mask that a thread has when it is not pinned. */
  setOwnMask(thread: JobThread, mask: CpuMask): void {
    if (this.isClosed) return;
    const [pin, past] = [this.pins.get(thread), this.pasts.get(thread)];
    this.settledMasks.delete(thread);
    // It must not be taken for an earlier pin that the thread has put back.
    past?.originals.delete(mask);
    if (!pin) return void this.host.setAffinity(thread, mask);
    this.pins.set(thread, { ...pin, original: mask });
    past?.originals.set(pin.mask, mask);
    this.isSaved = false;
    this.save();
  }

  release(thread: JobThread): void {
    if (!this.pins.has(thread)) return;
    this.check(thread);
    const pin = this.forget(thread);
    if (!pin) return;
    if (!this.dryRun && !this.host.setAffinity(thread, pin.original)) this.emit({ type: 'release', thread });
  }

  releaseAllBut(isKept: (thread: JobThread) => boolean): void {
    for (const thread of this.pins.keys()) if (!isKept(thread)) this.release(thread);
  }

  /** Releases all, and refuses a pin from a step that was already under way. */
  close(): void {
    this.isClosed = true;
    this.releaseAllBut(() => false);
  }

  /** After a batch of pins. */
  save(): void {
    if (this.isSaved) return;
    this.isSaved = true;
    this.host.saveMasks?.(
      [...this.pasts].flatMap(([thread, { originals }]) =>
        [...originals].map(([mask, original]) => ({ thread, mask, original })),
      ),
    );
  }

  /** The kernel has just rewritten the masks to fit a new cpuset, so a changed one is no override. */
  releaseInto(before: Machine, after: Machine): void {
    for (const [thread, { original }] of this.pins) {
      this.forget(thread);
      const allowed = (this.host.allowedCpus(thread.process) ?? after.mask) & after.mask;
      const mask = original === before.mask ? allowed : original & allowed || allowed;
      if (!this.dryRun) this.host.setAffinity(thread, mask);
    }
    for (const { originals } of this.pasts.values()) originals.clear();
    this.settledMasks = new WeakMap();
    this.isSaved = this.dryRun;
  }

  /** Once an interval: frees the heirs of dino's masks, and notices the threads that have set their own. */
  review(born: readonly JobThread[], died: readonly JobThread[]): void {
    for (const thread of died) {
      this.forget(thread);
      this.pasts.delete(thread);
    }
    const ended = this.ended.splice(0);
    if (born.length > 0 && !this.dryRun) this.freeHeirs(born, [...ended, ...this.pins.values()]);
    for (const thread of this.pasts.keys()) this.check(thread);
    this.releaseAllBut(({ startsPrograms }) => !startsPrograms);
  }

  private freeHeirs(born: readonly JobThread[], masks: readonly SetMask[]): void {
    if (masks.length === 0) return;
    const byProcess = new Map<number | undefined, Map<CpuMask, CpuMask>>();
    const enter = (process: number | undefined, mask: CpuMask, original: CpuMask): void =>
      void getOrAdd(byProcess, process, () => new Map<CpuMask, CpuMask>()).set(mask, original);
    for (const { thread, mask, original } of masks) {
      enter(thread.process.id, mask, original);
      // An orphan could be anyone's child.
      enter(undefined, mask, original);
    }

    for (const thread of born) {
      const { id, parentId } = thread.process;
      const mask = this.host.affinity(thread) ?? 0n;
      const original = byProcess.get(id)?.get(mask) ?? byProcess.get(parentId)?.get(mask);
      if (original === undefined || original === mask) continue;
      enter(id, mask, original);
      this.pastOf(thread).originals.set(mask, original);
      this.giveBack({ thread, mask, original });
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
      // Only once: a thread that sets it again means it.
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

  /** For one that insists on its own mask, or is not dino's to move. */
  private whyOffLimits(thread: JobThread): StayReason | undefined {
    if ((this.pasts.get(thread)?.overrides ?? 0) >= MOST_OVERRIDES) return 'own-mask';
    return thread.startsPrograms ? 'starts-programs' : undefined;
  }

  private giveBack(stray: SetMask): void {
    this.host.setAffinity(stray.thread, stray.original);
    this.settledMasks.delete(stray.thread);
    this.emit({ type: 'release', thread: stray.thread });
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
