import { getOrAdd } from '../util/collections.js';
import { fromMask, type CpuMask } from '../topology/cpu-set.js';
import type { Machine } from '../topology/machine.js';
import type { Emit } from '../host/events.js';
import type { Failure, Host, JobThread } from '../host/host.js';

const MAX_OVERRIDES = 3;
// Of more pins than this, each is checked for an override in its turn.
const CHECKS_PER_REVIEW = 32;
const MOST_TURNS = 16;

export interface Pin {
  /** Undefined while the thread is only held on its node. */
  readonly domain: number | undefined;
  readonly asked: CpuMask;
  /** What the kernel made of it: a narrower cpuset of the thread's own trims a mask. */
  readonly mask: CpuMask;
  readonly firstCpu: number;
  /** The mask that the thread gets back. */
  readonly original: CpuMask;
}

type Bequest = readonly [JobThread, Pick<Pin, 'mask' | 'original'>];

/** By process id: the original behind each mask that dino has set there. */
type Heritage = Map<number, Map<CpuMask, CpuMask>>;

/** The masks that dino has set, and the duty to give each original back. A pin is recorded only once it holds. */
export class Pins {
  private readonly pins = new Map<JobThread, Pin>();
  private isClosed = false;
  private reviews = 0;
  private readonly overrides = new WeakMap<JobThread, number>();
  /** Pins that have ended since the last review. A thread born meanwhile may still have inherited one. */
  private readonly ended: Bequest[] = [];

  constructor(
    private readonly host: Host,
    private readonly emit: Emit,
    private readonly dryRun: boolean,
  ) {}

  get(thread: JobThread): Pin | undefined {
    return this.pins.get(thread);
  }

  entries(): [JobThread, Pin][] {
    return [...this.pins];
  }

  /** The mask that a thread would have without dino. */
  ownMask(thread: JobThread): CpuMask | undefined {
    return this.pins.get(thread)?.original ?? this.host.affinity(thread);
  }

  /** Whether it insists on its own mask, or is not dino's to move. */
  isOffLimits(thread: JobThread): boolean {
    return (this.overrides.get(thread) ?? 0) >= MAX_OVERRIDES;
  }

  pin(thread: JobThread, domain: number | undefined, mask: CpuMask): Failure | undefined {
    if (this.isClosed) return { failed: 'gone' };
    this.checkOverride(thread);
    const original = this.ownMask(thread);
    if (original === undefined) return { failed: 'gone' };
    if (this.isOffLimits(thread)) return { failed: 'refused' };

    const failure = this.dryRun ? undefined : this.host.setAffinity(thread, mask);
    if (failure?.failed === 'refused') {
      this.overrides.set(thread, MAX_OVERRIDES);
      this.emit({
        type: 'note',
        text: `the kernel refused to move ${thread.process.name}, so it was left alone`,
      });
    }
    if (failure) return failure;
    this.forget(thread);
    const actual = this.dryRun ? mask : (this.host.affinity(thread) ?? mask);
    this.pins.set(thread, { domain, original, asked: mask, mask: actual, firstCpu: fromMask(actual)[0]! });
    return undefined;
  }

  release(thread: JobThread): void {
    this.checkOverride(thread);
    const pin = this.forget(thread);
    if (pin && !this.dryRun) this.host.setAffinity(thread, pin.original);
  }

  /** Releases all, and refuses a pin from a step that was already under way. */
  close(): void {
    this.isClosed = true;
    for (const thread of this.pins.keys()) this.release(thread);
  }

  /** The kernel has just rewritten the masks to fit a new cpuset, so a changed one is no override. */
  releaseInto(before: Machine, after: Machine): void {
    for (const [thread, { original }] of this.pins) {
      this.forget(thread);
      const allowed = (this.host.allowedCpus(thread.process) ?? after.mask) & after.mask;
      const mask = original === before.mask ? allowed : original & allowed || allowed;
      if (!this.dryRun) this.host.setAffinity(thread, mask);
    }
  }

  /** Once an interval: frees the heirs of dino's masks, and notices the threads that have set their own. */
  review(born: readonly JobThread[], died: readonly JobThread[]): void {
    for (const thread of died) this.forget(thread);
    const ended = this.ended.splice(0);
    if (born.length > 0 && !this.dryRun) this.freeHeirs(born, [...ended, ...this.pins]);
    const turns = Math.min(Math.ceil(this.pins.size / CHECKS_PER_REVIEW), MOST_TURNS);
    let turn = this.reviews++;
    for (const thread of this.pins.keys()) if (turn++ % turns === 0) this.checkOverride(thread);
  }

  private freeHeirs(born: readonly JobThread[], pins: readonly Bequest[]): void {
    const heritage: Heritage = new Map();
    const anywhere = new Map<CpuMask, CpuMask>();
    const bequeath = (process: number, mask: CpuMask, original: CpuMask): void =>
      void getOrAdd(heritage, process, () => new Map<CpuMask, CpuMask>()).set(mask, original);
    for (const [thread, { mask, original }] of pins) {
      bequeath(thread.process.id, mask, original);
      anywhere.set(mask, original);
    }
    if (anywhere.size === 0) return;

    for (const thread of born) {
      const { id, parentId } = thread.process;
      const mask = this.host.affinity(thread) ?? 0n;
      // An orphan could be anyone's child.
      const original =
        heritage.get(id)?.get(mask) ??
        (parentId === undefined ? anywhere : heritage.get(parentId))?.get(mask);
      if (original === undefined || original === mask) continue;
      bequeath(id, mask, original);
      this.host.setAffinity(thread, original);
      // It may have passed the mask on just before it lost it.
      this.ended.push([thread, { mask, original }]);
    }
  }

  private checkOverride(thread: JobThread): void {
    const pin = this.pins.get(thread);
    if (!pin || this.dryRun || (this.host.affinity(thread) ?? pin.mask) === pin.mask) return;
    this.forget(thread);
    this.overrides.set(thread, (this.overrides.get(thread) ?? 0) + 1);
    if (this.isOffLimits(thread)) {
      this.emit({
        type: 'note',
        text: `${thread.process.name} kept setting its own CPU mask, so it was left alone`,
      });
    }
  }

  private forget(thread: JobThread): Pin | undefined {
    const pin = this.pins.get(thread);
    if (pin) this.ended.push([thread, pin]);
    this.pins.delete(thread);
    return pin;
  }
}
