// Makes the difference between where threads are to be and their masks.
//
// Programs size their thread pools from their masks, so dino narrows as few as it can. A thread whose own mask lies
// where it is to be keeps it. One that merely runs there is left free, and watched. It is pinned when it has to move
// or its pages do, and when every CPU is taken and threads have begun to push one another aside.
import type { Emit, StayReason } from '../host/events.js';
import type { JobThread } from '../host/host.js';
import { classOf } from '../policy/classes.js';
import type { Snapshot } from '../policy/contract.js';
import { fromMask, liesWithin, toMask, type CpuMask } from '../topology/cpu-set.js';
import { domainsIn, type Machine } from '../topology/machine.js';
import { groupBy } from '../util/collections.js';
import { chooseCpus } from './core-choice.js';
import type { Leeway } from './guard.js';
import type { OtherLoad } from './other-load.js';
import type { Pins } from './pins.js';
import type { Subject } from './subjects.js';
import type { Verdict } from './vet.js';

const SENT_BACK: Partial<Record<StayReason, string>> = { gpu: 'near its GPU', crowded: 'to make way' };

const cpusIn = ({ ownMask, limit }: Subject, area: CpuMask): CpuMask =>
  liesWithin(ownMask, area) ? ownMask : limit & area;

const isNarrower = (mask: CpuMask, { ownMask }: Subject): boolean =>
  fromMask(mask).length < fromMask(ownMask).length;

function coreMasks(
  verdicts: readonly Verdict[],
  waiting: Iterable<Subject>,
  otherLoad: OtherLoad,
): Map<Subject, CpuMask> {
  const masks = new Map<Subject, CpuMask>();
  // One that is not measured yet keeps its binding.
  const bound = groupBy(waiting, ({ ownMask }) => ownMask);
  const loadOn = (cpu: number): number => otherLoad.on([cpu]) + (bound.get(toMask([cpu]))?.length ?? 0);
  for (const [domain, members] of groupBy(verdicts, ({ domain }) => domain)) {
    const requests = members.map(({ subject }) => ({
      allowed: cpusIn(subject, domain.mask),
      cpu: subject.period.cpu,
      intensity: subject.period.history.at(-1)!,
    }));
    const cpus = chooseCpus(domain, requests, loadOn);
    members.forEach(({ subject }, index) => masks.set(subject, toMask([cpus[index]!])));
  }
  return masks;
}

/** Whether there is memory that it could be pushed away from. */
export const hasHome = ({ hot, memory }: Subject): boolean =>
  hot ? !hot.isNegligible : memory.residentBytes !== undefined;

const isAstray = ([{ runsOn }, { node }]: [Subject, Leeway]): boolean => runsOn.memoryNode !== node;

/** Lives for one decision. */
export class MaskSetter {
  /** Those that could not be pinned, and why none can be, if that is so. */
  readonly refused = new Set<Subject>();
  blocked: string | undefined;
  private readonly kept = new Set<JobThread>();

  constructor(
    private readonly pins: Pins,
    private readonly emit: Emit,
    private readonly machine: Machine,
    private readonly snapshot: Snapshot,
    private readonly movesMemory: boolean,
  ) {}

  /** `waiting` are the threads that are not measured yet. */
  apply(
    verdicts: readonly Verdict[],
    waiting: ReadonlyMap<Subject, Leeway>,
    otherLoad: OtherLoad,
    kernelBalances: boolean,
  ): void {
    const { pins } = this;
    const pinsAny = pins.size > 0 || verdicts.some((verdict) => this.needsPin(verdict));
    const isFull = verdicts.length + waiting.size >= this.machine.domainOfCpu.size;
    const pinsAll = isFull && (pinsAny || [...waiting].some(isAstray));

    const cores = this.snapshot.pin === 'core' ? coreMasks(verdicts, waiting.keys(), otherLoad) : undefined;
    for (const verdict of verdicts) {
      const { subject, domain } = verdict;
      if (cores) this.place(verdict, cores.get(subject)!);
      else if (subject.isPinned && !subject.whyLimited && subject.period.place.domain === domain.id)
        this.kept.add(subject.period.thread);
      else if (pinsAll || subject.isPinned || this.needsPin(verdict))
        this.place(verdict, cpusIn(subject, domain.mask));
    }
    for (const entry of waiting) {
      const [subject, { node, domains }] = entry;
      // Either dino's pins have pushed it aside, or the kernel's balancing would drag its memory after it.
      const isPushed =
        (pinsAny || (kernelBalances && subject.hot !== undefined)) && hasHome(subject) && isAstray(entry);
      if (domains && (pinsAll || subject.isPinned || isPushed)) this.hold(subject, node);
    }
    pins.releaseAllBut((thread) => this.kept.has(thread));
    pins.save();
  }

  private needsPin({ subject, domain }: Verdict): boolean {
    const { hot, runsOn, sharers, family } = subject;
    const hasOwnPages = this.movesMemory && hot !== undefined && (sharers === 1 || family.node !== undefined);
    return domain !== runsOn || (hasOwnPages && hot.bytesToMove(domain.memoryNode) > hot.negligibleBytes);
  }

  private place({ subject, domain, leeway, whyDeclined, reason }: Verdict, mask: CpuMask): void {
    const { thread, place, history, farShare } = subject.period;
    const wasHeldThere = place.domain === undefined && this.pins.get(thread)?.asked === mask;
    if (!this.setMask(subject, mask) && !wasHeldThere) return;
    const intensity = history.at(-1)!;
    const isSentBack = leeway.node !== subject.start && domain.memoryNode === leeway.node;
    this.emit({
      type: 'pin',
      thread,
      from: place.domain ?? subject.runsOn.id,
      to: domain.id,
      cpus: fromMask(mask),
      isNarrower: isNarrower(mask, subject),
      reading: { intensity, class: classOf(intensity, this.snapshot.classes), farShare },
      reason: isSentBack
        ? (SENT_BACK[leeway.why!] ?? 'back to its memory')
        : whyDeclined
          ? 'in place of a harmful move'
          : reason,
    });
  }

  private hold(subject: Subject, node: number): void {
    const { thread, place } = subject.period;
    // Its estimate was withdrawn, and it keeps the place that it had.
    if (subject.isPinned && place.domain !== undefined && place.node === node)
      return void this.kept.add(thread);
    const domains = domainsIn(this.machine, subject.limit).filter(({ memoryNode }) => memoryNode === node);
    const mask = cpusIn(
      subject,
      domains.reduce((all, domain) => all | domain.mask, 0n),
    );
    if (this.setMask(subject, mask) && mask !== subject.ownMask)
      this.emit({ type: 'hold', thread, node, isNarrower: isNarrower(mask, subject) });
  }

  /** Returns whether the mask changes. Its own mask comes back with the release of all that are not kept. */
  private setMask(subject: Subject, mask: CpuMask): boolean {
    const { thread } = subject.period;
    if (mask === subject.ownMask) return subject.isPinned;
    this.kept.add(thread);
    if (this.pins.get(thread)?.asked === mask || this.blocked) return false;
    const failure = this.pins.pin(thread, mask, subject.ownMask);
    if (failure) this.refused.add(subject);
    if (failure?.failed === 'blocked') this.blocked = failure.why;
    return !failure;
  }
}
