// Makes the difference between where threads are to be and their masks.
//
// Programs size their thread pools from their masks, so dino narrows as few as it can. A thread whose own mask lies
// where it is to be keeps it. One that merely runs there is left free, and watched. It is pinned when it has to move
// or its pages do, and when every CPU is taken and threads have begun to push one another aside.
import type { Emit } from '../host/events.js';
import type { JobThread } from '../host/host.js';
import { classOf } from '../policy/classes.js';
import type { Snapshot } from '../policy/contract.js';
import { fromMask, liesWithin, toMask, type CpuMask } from '../topology/cpu-set.js';
import { domainsIn, type Machine, type MachineDomain } from '../topology/machine.js';
import { groupBy } from '../util/collections.js';
import { chooseCpus } from './core-choice.js';
import type { Leeway } from './guard.js';
import type { OtherLoad } from './other-load.js';
import type { Pins } from './pins.js';
import type { Subject } from './subjects.js';
import type { Verdict } from './vet.js';

interface Context {
  readonly machine: Machine;
  readonly snapshot: Snapshot;
  readonly movesMemory: boolean;
  readonly kernelBalances: boolean;
  readonly pins: Pins;
  readonly otherLoad: OtherLoad;
  readonly emit: Emit;
}

const cpusIn = ({ ownMask, limit }: Subject, area: CpuMask): CpuMask =>
  liesWithin(ownMask, area) ? ownMask : limit & area;

const isNarrower = (mask: CpuMask, { ownMask }: Subject): boolean =>
  fromMask(mask).length < fromMask(ownMask).length;

function coreMasks(verdicts: readonly Verdict[], otherLoad: OtherLoad): Map<Subject, CpuMask> {
  const masks = new Map<Subject, CpuMask>();
  for (const [domain, members] of groupBy(verdicts, ({ domain }) => domain)) {
    const requests = members.map(({ subject }) => ({
      allowed: cpusIn(subject, domain.mask),
      cpu: subject.period.cpu,
      intensity: subject.period.history.at(-1)!,
    }));
    const cpus = chooseCpus(domain, requests, (cpu) => otherLoad.on([cpu]));
    members.forEach(({ subject }, index) => masks.set(subject, toMask([cpus[index]!])));
  }
  return masks;
}

function needsPin({ subject, domain }: Verdict, movesMemory: boolean): boolean {
  const { hot, runsOn, sharers, family } = subject;
  const pagesWillMove =
    movesMemory &&
    hot !== undefined &&
    (sharers === 1 || family.node !== undefined) &&
    hot.bytesToMove(domain.memoryNode) > hot.negligibleBytes;
  return domain !== runsOn || pagesWillMove;
}

/** Whether there is memory that it could be pushed away from. */
export const hasHome = ({ hot, memory }: Subject): boolean =>
  hot ? !hot.isNegligible : memory.residentBytes !== undefined;

/** `waiting` are the threads that are not measured yet. Returns why pinning is blocked, if it is. */
export function applyVerdicts(
  verdicts: readonly Verdict[],
  waiting: ReadonlyMap<Subject, Leeway>,
  { machine, snapshot, movesMemory, kernelBalances, pins, otherLoad, emit }: Context,
): string | undefined {
  const kept = new Set<JobThread>();
  let blocked: string | undefined;
  /** Returns whether the mask has changed. */
  const setMask = ({ period: { thread }, ownMask }: Subject, mask: CpuMask): boolean => {
    const pin = pins.get(thread);
    if (mask === ownMask) return pin !== undefined;
    kept.add(thread);
    if (pin?.asked === mask || blocked) return false;
    const failure = pins.pin(thread, mask);
    if (failure?.failed === 'blocked') blocked = failure.why;
    return !failure;
  };

  const isAstray = ([{ runsOn }, { node }]: [Subject, Leeway]): boolean => runsOn.memoryNode !== node;
  const acts = pins.size > 0 || verdicts.some((verdict) => needsPin(verdict, movesMemory));
  const isFull = verdicts.length + waiting.size >= machine.domainOfCpu.size;
  const pinsAll = isFull && (acts || [...waiting].some(isAstray));

  const masks = snapshot.pin === 'core' ? coreMasks(verdicts, otherLoad) : undefined;
  for (const verdict of verdicts) {
    const { subject, domain, whyDeclined } = verdict;
    const { thread, place, history } = subject.period;
    if (!(masks || pinsAll || subject.isPinned || needsPin(verdict, movesMemory))) continue;
    const isSettled =
      !masks &&
      subject.isPinned &&
      place.domain === domain.id &&
      domain === subject.runsOn &&
      !subject.whyLimited;
    if (isSettled) {
      kept.add(thread);
      continue;
    }
    const mask = masks?.get(subject) ?? cpusIn(subject, domain.mask);
    const isNewlyPlaced = place.domain === undefined && pins.get(thread)?.asked === mask;
    if (!setMask(subject, mask) && !isNewlyPlaced) continue;
    const intensity = history.at(-1)!;
    emit({
      type: 'pin',
      thread,
      from: place.domain ?? subject.runsOn.id,
      to: domain.id,
      cpus: fromMask(mask),
      isNarrower: isNarrower(mask, subject),
      reading: { intensity, class: classOf(intensity, snapshot.classes) },
      reason: whyDeclined || isSentBack(verdict) ? 'back to its memory' : verdict.reason,
    });
  }

  for (const entry of waiting) {
    const [subject, { node, domains }] = entry;
    const { thread, place } = subject.period;
    // The kernel's balancing would drag the memory after it.
    const isPushed =
      (acts || (kernelBalances && subject.hot !== undefined)) && hasHome(subject) && isAstray(entry);
    if (!domains || !(pinsAll || subject.isPinned || isPushed)) continue;
    if (place.domain !== undefined && place.node === node && subject.isPinned) kept.add(thread);
    else {
      const mask = cpusIn(subject, maskOf(domainsIn(machine, subject.limit), node));
      if (setMask(subject, mask) && mask !== subject.ownMask)
        emit({ type: 'hold', thread, node, isNarrower: isNarrower(mask, subject) });
    }
  }
  pins.releaseAllBut((thread) => kept.has(thread));
  pins.save();
  return blocked;
}

const maskOf = (domains: readonly MachineDomain[], node: number): CpuMask =>
  domains.reduce((mask, domain) => (domain.memoryNode === node ? mask | domain.mask : mask), 0n);

const isSentBack = ({ subject, leeway, domain }: Verdict): boolean =>
  leeway.node !== subject.start && domain.memoryNode === leeway.node;
