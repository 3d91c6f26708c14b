// Makes the difference between where threads are to be and their masks.
//
// Programs size their thread pools from their masks, so dino narrows as few as it can. A thread whose own mask lies
// where it is to be keeps it, if that has a CPU for it. One that merely runs there is left free, and watched. It is
// pinned when it has to move or its pages do, or the job fills the machine, where it would be pushed aside.
import type { Emit } from '../host/events.js';
import type { JobThread } from '../host/job.js';
import { classOf } from '../policy/classes.js';
import type { Snapshot } from '../policy/contract.js';
import { countCpus, fromMask, liesWithin, toMask, type CpuMask } from '../topology/cpu-set.js';
import { maskOfNode, type Machine } from '../topology/machine.js';
import { groupBy } from '../util/collections.js';
import { chooseCpus } from './core-choice.js';
import type { Outcome } from './filter.js';
import type { Member } from './groups.js';
import type { OtherLoad } from './other-load.js';
import type { Pins } from './pins.js';

const cpusIn = ({ ownMask, limit }: Member, area: CpuMask): CpuMask =>
  liesWithin(ownMask, area) ? ownMask : limit & area;

const isNarrower = (mask: CpuMask, { ownMask }: Member): boolean => countCpus(mask) < countCpus(ownMask);

/** For `--pin core`. A thread that is not measured yet keeps its binding. */
export function coreMasks(
  outcomes: readonly Outcome[],
  unmeasured: readonly Member[],
  otherLoad: OtherLoad,
): Map<Outcome, CpuMask> {
  const masks = new Map<Outcome, CpuMask>();
  const bound = groupBy(unmeasured, ({ ownMask }) => ownMask);
  const loadOn = (cpu: number): number => otherLoad.on([cpu]) + (bound.get(toMask([cpu]))?.length ?? 0);
  for (const [domain, inside] of groupBy(outcomes, ({ domain }) => domain)) {
    const requests = inside.map(({ member }) => ({
      allowed: cpusIn(member, domain.mask),
      cpu: member.period.cpu,
      intensity: member.period.history.at(-1)!,
    }));
    chooseCpus(domain, requests, loadOn).forEach((cpu, index) => masks.set(inside[index]!, toMask([cpu])));
  }
  return masks;
}

/** For `--pin domain`. A thread that needs no pin has no entry. */
export function domainMasks(
  outcomes: readonly Outcome[],
  pins: Pins,
  { pinsAll, movesMemory }: { pinsAll: boolean; movesMemory: boolean },
): Map<Outcome, CpuMask> {
  const masks = new Map<Outcome, CpuMask>();
  const cpusLeft = new Map<CpuMask, number>();
  for (const outcome of outcomes) {
    const { member, group, domain } = outcome;
    const { hot, users, members } = group;
    const { ownMask, limit, runsOn, period } = member;
    if (liesWithin(ownMask, domain.mask)) {
      const left = cpusLeft.get(ownMask) ?? countCpus(ownMask);
      cpusLeft.set(ownMask, left - 1);
      masks.set(outcome, left > 0 ? ownMask : limit & domain.mask);
      continue;
    }
    const isWhole =
      users === members.length && members.every((one) => one.domain.memoryNode === domain.memoryNode);
    const awaitsPages =
      movesMemory && isWhole && hot && hot.bytesToMove(domain.memoryNode) > hot.negligibleBytes;
    if (pinsAll || domain !== runsOn || awaitsPages || pins.get(period.thread))
      masks.set(outcome, limit & domain.mask);
  }
  return masks;
}

/** Sets the masks of one decision. */
export class MaskSetter {
  /** Why no thread can be pinned, if that is so. */
  blocked: string | undefined;
  private readonly kept = new Set<JobThread>();

  constructor(
    private readonly pins: Pins,
    private readonly emit: Emit,
  ) {}

  /** Returns whether the thread has the mask. */
  place(
    { member, domain, start, constraint, whyDeclined, reason }: Outcome,
    mask: CpuMask,
    { classes }: Snapshot,
  ): boolean {
    const { thread, assignment, history, farShare } = member.period;
    const before = this.pins.get(thread)?.asked ?? member.ownMask;
    if (!this.set(member, mask)) return false;
    if (mask === before && (assignment.domain || mask === member.ownMask)) return true;
    const intensity = history.at(-1)!;
    const isSentBack = start !== member.domain.memoryNode && domain.memoryNode === start;
    const whySentBack = constraint.why === 'gpu' ? 'near its GPU' : 'back to its memory';
    this.emit({
      type: 'pin',
      thread,
      from: (assignment.domain ?? member.runsOn).id,
      to: domain.id,
      cpus: fromMask(mask),
      isNarrower: isNarrower(mask, member),
      reading: { intensity, class: classOf(intensity, classes), farShare },
      reason: isSentBack ? whySentBack : whyDeclined ? 'in place of a harmful move' : reason,
    });
    return true;
  }

  /** Keeps a thread that is not measured where it has been placed, or else on a node. */
  hold(member: Member, node: number, machine: Machine): void {
    const { thread, assignment } = member.period;
    const pin = this.pins.get(thread);
    const mask = (assignment.mask ?? 0n) & member.limit || cpusIn(member, maskOfNode(machine, node));
    if (this.set(member, mask) && mask !== (pin?.asked ?? member.ownMask) && mask !== member.ownMask)
      this.emit({ type: 'hold', thread, node, isNarrower: isNarrower(mask, member) });
  }

  /** Gives all other threads their own masks back. */
  finish(): void {
    this.pins.releaseAllBut((thread) => this.kept.has(thread));
    this.pins.save();
  }

  private set({ period: { thread }, ownMask }: Member, mask: CpuMask): boolean {
    if (mask === ownMask) return true;
    this.kept.add(thread);
    if (this.pins.get(thread)?.asked === mask) return true;
    const failure = this.blocked ? { failed: 'refused' as const } : this.pins.pin(thread, mask, ownMask);
    if (failure?.failed === 'blocked') this.blocked = failure.why;
    return !failure;
  }
}
