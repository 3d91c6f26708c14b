// Turns the places that threads are to have into masks.
//
// Programs size their thread pools from their masks, so dino narrows as few as it can. A thread whose original affinity lies
// where it is to be keeps it, if that has a CPU for it. One that merely runs there is left free, and watched. It is
// pinned when it has to move or its pages do, or the job fills the machine, where it would be pushed aside.
import type { EventOf } from '../events.js';
import type { JobThread } from '../../host/job.js';
import { classOf } from '../../policy/classes.js';
import type { Snapshot } from '../../policy/contract.js';
import { countCpus, fromMask, liesWithin, toMask, type CpuMask } from '../../host/topology/cpu-set.js';
import { groupBy } from '../../util/collections.js';
import { chooseCpus } from './core-choice.js';
import type { Outcome } from './filter.js';
import type { Member } from './groups.js';
import type { OtherLoad } from '../measure/other-load.js';

export const cpusIn = ({ ownMask, limit }: Member, area: CpuMask): CpuMask =>
  liesWithin(ownMask, area) ? ownMask : limit & area;

export const isNarrower = (mask: CpuMask, { ownMask }: Member): boolean =>
  countCpus(mask) < countCpus(ownMask);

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
  isPinned: (thread: JobThread) => boolean,
  { pinsAll, movesMemory }: { pinsAll: boolean; movesMemory: boolean },
): Map<Outcome, CpuMask> {
  const masks = new Map<Outcome, CpuMask>();
  const cpusLeft = new Map<CpuMask, number>();
  const byDomain = groupBy(outcomes, ({ domain }) => domain);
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
    // If a domain has too many threads the kernel moves one away, so leave unpinned a thread with no memory to lose.
    const mayBePushed =
      pinsAll || (byDomain.get(domain)!.length > domain.cpus.length && hot?.isNegligible === false);
    if (mayBePushed || domain !== runsOn || awaitsPages || isPinned(period.thread))
      masks.set(outcome, limit & domain.mask);
  }
  return masks;
}

/** `actual` is the mask that the thread now has. */
export function pinEvent(
  { member, domain, start, constraint, whyDeclined, reason }: Outcome,
  mask: CpuMask,
  actual: CpuMask,
  { classes }: Snapshot,
): EventOf<'pin'> {
  const { thread, assignment, history, farShare } = member.period;
  const intensity = history.at(-1)!;
  const isSentBack = start !== member.domain.memoryNode && domain.memoryNode === start;
  const whySentBack = constraint.why === 'gpu' ? 'near its GPU' : 'back to its memory';
  return {
    type: 'pin',
    thread,
    from: (assignment.domain ?? member.runsOn).id,
    to: domain.id,
    cpus: fromMask(mask),
    isNarrower: isNarrower(actual, member),
    reading: { intensity, class: classOf(intensity, classes), farShare },
    reason: isSentBack ? whySentBack : whyDeclined ? 'in place of a harmful move' : reason,
  };
}
