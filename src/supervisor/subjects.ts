import type { Settings } from '../config/options.js';
import type { StayReason } from '../host/events.js';
import type { Host, JobProcess } from '../host/host.js';
import type { HotMemory } from '../memory/hot-memory.js';
import type { ProcessMemory } from '../memory/process-memory.js';
import type { MemoryScanner } from '../memory/scanner.js';
import type { CpuMask } from '../topology/cpu-set.js';
import { domainsIn, soleNodeOf, type Machine, type MachineDomain } from '../topology/machine.js';
import type { BusyPeriod } from './busy-threads.js';
import type { Pins } from './pins.js';
import type { Place } from './place.js';

/** A busy thread, with all that decides where it may go. */
export interface Subject {
  readonly period: BusyPeriod;
  readonly runsOn: MachineDomain;
  /** The mask that it would have without dino, and the node that this lies in, if it lies in one. */
  readonly ownMask: CpuMask;
  readonly boundNode: number | undefined;
  readonly isPinned: boolean;
  /** The CPUs that dino may give it, and why those are not all. */
  readonly limit: CpuMask;
  readonly whyLimited: StayReason | undefined;
  readonly memory: ProcessMemory;
  /** The hot memory that it may be using, and how many busy threads may be. Undefined if that is not known. */
  readonly hot: HotMemory | undefined;
  readonly sharers: number;
  /** Where it is placed, else where it is bound, else where its memory is. */
  readonly start: number;
  readonly family: Family;
}

/** The busy threads of one process. */
export interface Family {
  readonly subjects: Subject[];
  /** The node that all start from, and the one that all would be on without dino, if there is one. */
  node: number | undefined;
  origin: number | undefined;
}

interface Sources {
  readonly host: Host;
  readonly machine: Machine;
  readonly settings: Settings;
  readonly pins: Pins;
  readonly scanner: MemoryScanner;
}

function startOf(
  { node, domain }: Place,
  boundNode: number | undefined,
  runsOn: number,
  hot: HotMemory | undefined,
  sliverBytes: number,
): number {
  if (domain !== undefined) return node!;
  if (boundNode !== undefined) return boundNode;
  if (!hot) return node ?? runsOn;
  return hot.isNegligible
    ? runsOn
    : ([node ?? runsOn, runsOn].find((seen) => hot.mayLieOn(seen, sliverBytes)) ?? hot.home!);
}

function sameFor(
  subjects: readonly Subject[],
  valueOf: (subject: Subject) => number | undefined,
): number | undefined {
  const first = subjects[0] && valueOf(subjects[0]);
  return subjects.every((subject) => valueOf(subject) === first) ? first : undefined;
}

export function toSubjects(
  byProcess: ReadonlyMap<JobProcess, readonly BusyPeriod[]>,
  { host, machine, settings, pins, scanner }: Sources,
): Subject[] {
  const subjects: Subject[] = [];
  for (const [process, periods] of byProcess) {
    const memory = scanner.memoryOf(process);
    const allowed = host.allowedCpus(process);
    const family: Family = { subjects: [], node: undefined, origin: undefined };
    for (const period of periods) {
      const { thread, ownMask, cpu = -1 } = period;
      const runsOn = machine.domainOfCpu.get(cpu);
      const whyLimited =
        pins.whyOffLimits(thread) ??
        (memory.gpuNodes.length > 0 ? 'gpu' : settings.respectBindings ? 'binding' : undefined);
      const most = whyLimited ? ownMask : allowed;
      let limit = most === undefined ? machine.mask : most & machine.mask;
      const shunned = pins.shunnedBy(thread);
      if (shunned !== 0n) limit &= ~shunned | (ownMask ?? 0n);
      if (!runsOn || ownMask === undefined || limit === 0n) continue;

      const ownHot = periods.length > 1 ? memory.hotOf(thread) : undefined;
      const hot = ownHot ?? memory.hot;
      const boundNode = soleNodeOf(domainsIn(machine, most === undefined ? ownMask : ownMask & limit));
      const sharers = ownHot ? 1 : periods.length;
      // The kernel's balancing drags a sliver of pages after a thread that has wandered. A hold there would drag the rest.
      const sliverBytes = hot && host.kernelBalances && !period.admitted ? hot.negligibleBytes / sharers : 0;
      const subject = {
        period,
        runsOn,
        ownMask,
        boundNode,
        isPinned: pins.get(thread) !== undefined,
        limit,
        whyLimited,
        memory,
        hot,
        start: startOf(period.place, boundNode, runsOn.memoryNode, hot, sliverBytes),
        sharers,
        family,
      } as const;
      family.subjects.push(subject);
      subjects.push(subject);
    }
    family.node = sameFor(family.subjects, ({ start }) => start);
    family.origin = sameFor(family.subjects, ({ boundNode, period }) => boundNode ?? period.place.origin);
  }
  return subjects.sort((a, b) => a.period.thread.id - b.period.thread.id);
}
