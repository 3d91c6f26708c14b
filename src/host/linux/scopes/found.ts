import { ascending, getOrAdd, groupBy } from '../../../util/collections.js';
import { fromMask, type CpuMask } from '../../topology/cpu-set.js';
import type { Allocation } from '../../topology/topology.js';
import { readStat, readStrings, variableIn } from '../procfs.js';
import { sendSignal } from '../signals.js';
import { offerOfTask, stepOf } from '../slurm-step.js';
import { ExitWatch } from './exit-watch.js';
import type { Root, Scope } from './scope.js';
import { candidatesOf, judge, type Search } from './search.js';
import { groupCpusetOf, GroupAllocation } from './group-allocation.js';

/** The processes of a cgroup, a SLURM job or a step that this user may manage. Each step keeps to its own CPUs. */
export class FoundScope implements Scope {
  /** Of a single step. */
  private readonly tasks = new ExitWatch(() => this.isSteady && this.onEmpty());
  private strangers = new Set<number>();
  /** Whether the last poll found nothing new, and nothing about to start. */
  private isSteady = false;
  private readonly groups = new Map<string, { group: GroupAllocation; pids: Set<number> }>();
  /** The CPUs of steps that have ended are still the job's. Forgetting them would undo every pin. */
  private retired: CpuMask = 0n;
  private memoryNodes: number[] | undefined;

  /** `onEmpty` is called whenever no process is left. */
  constructor(
    private readonly search: Search,
    private readonly onEmpty: () => void,
  ) {}

  findRoots(isMember: (pid: number) => boolean): Root[] {
    const pids = candidatesOf(this.search);
    const verdicts = groupBy(
      pids.filter((pid) => !isMember(pid)),
      (pid) => (this.strangers.has(pid) ? 'stranger' : judge(pid, this.search)),
    );
    this.strangers = new Set(verdicts.get('stranger'));
    this.isSteady = !verdicts.has('wanted') && !verdicts.has('starting') && !this.awaitsFirstTask(pids);
    this.retireGroups(isMember);
    if (this.isSteady && !pids.some((pid) => isMember(pid) && !readStat(pid)?.isExiting)) this.onEmpty();

    const found = (verdicts.get('wanted') ?? []).flatMap((pid) => {
      const stat = readStat(pid);
      return stat
        ? { pid, startTime: stat.startTime, parentId: stat.parent === 1 ? undefined : stat.parent }
        : [];
    });
    if ('step' in this.search)
      for (const { pid, startTime, parentId } of found)
        if (parentId !== undefined) this.tasks.add(pid, startTime);
    return found
      .sort((a, b) => a.startTime - b.startTime)
      .map(({ pid, parentId }) => ({ pid, parentId, group: this.groupOf(pid) }));
  }

  allocation(): Allocation {
    let cpus = this.retired;
    const live = [...this.groups.values()].map(({ group }) => group);
    const memoryNodes = new Set(live.flatMap((group) => group.refresh().memoryNodes ?? []));
    for (const group of live) cpus |= group.cpus;
    if (this.retired !== 0n) this.memoryNodes?.forEach((node) => memoryNodes.add(node));
    if (memoryNodes.size > 0) this.memoryNodes = [...memoryNodes].sort(ascending);
    return cpus === 0n ? {} : { cpus: fromMask(cpus), memoryNodes: this.memoryNodes };
  }

  /** This scope marks no process, and so gives way to any other supervisor. */
  hasMarked(): boolean {
    return false;
  }

  private awaitsFirstTask(seen: readonly number[]): boolean {
    const task = 'firstTask' in this.search ? this.search.firstTask : undefined;
    return task !== undefined && !seen.includes(task) && sendSignal(task, 0);
  }

  private groupOf(pid: number): GroupAllocation {
    const environment = readStrings(pid, 'environ');
    const step = stepOf(pid, environment)?.step;
    const key = `${groupCpusetOf(pid)} ${step}`;
    const { group, pids } = getOrAdd(this.groups, key, () => ({
      group: new GroupAllocation(pid),
      pids: new Set<number>(),
    }));
    group.add(
      step !== undefined ? offerOfTask(pid, variableIn(environment, 'SLURM_CPUS_ON_NODE')) : 'cpuset',
    );
    pids.add(pid);
    return group;
  }

  private retireGroups(isMember: (pid: number) => boolean): void {
    for (const [key, { group, pids }] of this.groups) {
      for (const pid of pids) if (!isMember(pid)) pids.delete(pid);
      if (pids.size > 0) continue;
      this.retired |= group.cpus;
      this.groups.delete(key);
    }
  }
}
