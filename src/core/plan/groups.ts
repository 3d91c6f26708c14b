// Divides the busy threads into groups: threads that use the same hot memory, with that memory.
//
// A process is one group, unless samples prove that its threads have data of their own. If it has more busy threads
// than a node has CPUs, or not all of them are measured, it cannot change node as one. Each thread is then a group by
// itself, whose memory is also the others'.
import type { Settings } from '../settings/options.js';
import type { StayReason } from '../events.js';
import type { Host } from '../../host/host.js';
import type { JobProcess } from '../../host/job.js';
import type { HotMemory } from '../memory/hot-memory.js';
import type { ProcessMemory } from '../memory/process-memory.js';
import type { MemoryScanner } from '../memory/scanner.js';
import type { CpuMask } from '../../host/topology/cpu-set.js';
import { domainsIn, type Machine, type MachineDomain } from '../../host/topology/machine.js';
import type { BusyPeriod } from '../measure/busy-threads.js';
import type { Reconciler } from '../reconciler.js';

/** A busy thread, as one decision sees it. */
export interface Member {
  readonly period: BusyPeriod;
  readonly runsOn: MachineDomain;
  /** Where it is if nothing changes: where the last plan put it, or else where it runs. */
  readonly domain: MachineDomain;
  /** The mask that it has unless the planner pins it. */
  readonly ownMask: CpuMask;
  /** The CPUs that dino may give it, and why those are not all. */
  readonly limit: CpuMask;
  readonly whyLimited: StayReason | undefined;
  /** Its rank's node, if that has a CPU for each busy thread of its process. */
  readonly rankNode: number | undefined;
}

export interface Group {
  readonly members: readonly Member[];
  readonly memory: ProcessMemory;
  /** Undefined if it is not known. */
  readonly hot: HotMemory | undefined;
  /** The busy threads that may be using the hot memory. If they outnumber the members, it cannot follow the group. */
  readonly users: number;
  readonly isMeasured: boolean;
}

export type ByProcess = ReadonlyMap<JobProcess, readonly BusyPeriod[]>;

interface Sources {
  readonly host: Host;
  readonly machine: Machine;
  readonly settings: Settings;
  readonly reconciler: Reconciler;
  readonly scanner: MemoryScanner;
}

function toMember(
  period: BusyPeriod,
  memory: ProcessMemory,
  busyThreads: number,
  { host, machine, settings, reconciler }: Sources,
): Member | [] {
  const { thread, process, ownMask, assignment, cpu = -1 } = period;
  const runsOn = machine.domainOfCpu.get(cpu);
  const whyLimited =
    reconciler.whyLimited(thread) ??
    (memory.gpuNodes.length > 0 ? 'gpu' : settings.respectBindings ? 'binding' : undefined);
  const most = whyLimited ? ownMask : host.allowedCpus(process);
  const limit = most === undefined ? machine.mask : most & machine.mask;
  if (!runsOn || ownMask === undefined || limit === 0n) return [];
  const open = domainsIn(machine, limit);
  const wanted = assignment.domain ?? runsOn;
  const domain =
    limit === machine.mask || open.includes(wanted) ? wanted : open.includes(runsOn) ? runsOn : open[0]!;
  const fits = busyThreads <= (machine.cpusOfNode.get(period.rankNode ?? -1) ?? 0);
  return { period, runsOn, domain, ownMask, limit, whyLimited, rankNode: fits ? period.rankNode : undefined };
}

export function formGroups(byProcess: ByProcess, sources: Sources): Group[] {
  const mostThreads = Math.max(...sources.machine.cpusOfNode.values());
  return [...byProcess].flatMap(([process, periods]): Group[] => {
    const memory = sources.scanner.memoryOf(process);
    const members = periods.flatMap((period) => toMember(period, memory, periods.length, sources));
    const { hot } = memory;
    const alone = members.map((member) => {
      const own = periods.length > 1 && !hot?.isNegligible ? memory.hotOf(member.period.thread) : hot;
      const users = own || periods.length === 1 ? 1 : periods.length;
      return { members: [member], memory, hot: own ?? hot, users, isMeasured: member.period.isMeasured };
    });
    const isOne =
      members.length === periods.length &&
      members.length <= mostThreads &&
      alone.every(({ isMeasured }) => isMeasured) &&
      alone.filter(({ users }) => users > 1).length > 1;
    return isOne ? [{ members, memory, hot, users: members.length, isMeasured: true }] : alone;
  });
}
