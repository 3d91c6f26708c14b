import { fromMask, toMask, type CpuMask } from '../../topology/cpu-set.js';
import type { Allocation } from '../../topology/topology.js';
import { cpusetDirectoryOf, readCpuset } from '../cgroup.js';
import { readAllowed } from '../procfs.js';
import { readOnlineCpus } from '../sysfs.js';

/** The CPUs that one process is known to have a right to: these, or all of its cpuset. */
export type Offer = readonly number[] | 'cpuset';

/** SLURM removes a task's own cgroup when the task ends, and sets no limits there. */
export const groupCpusetOf = (pid: number): string | undefined =>
  cpusetDirectoryOf(pid)?.replace(/\/task_\w+$/, '');

/** The allocation of processes that were started together, such as the ranks of one step: all that any has offered. */
export class GroupAllocation {
  cpus: CpuMask = 0n;
  memoryNodes: readonly number[] | undefined;
  private offered: CpuMask | 'cpuset' = 0n;
  private cpuset = toMask(readOnlineCpus());
  private readonly directory: string | undefined;

  constructor(firstMember: number) {
    this.directory = groupCpusetOf(firstMember);
    this.memoryNodes = readAllowed(firstMember, 'Mems');
  }

  add(offer: Offer): void {
    if (this.offered !== 'cpuset') this.offered = offer === 'cpuset' ? offer : this.offered | toMask(offer);
  }

  /** Follows a change of the cpuset, and keeps what it knew if the cgroup has gone. */
  refresh(): Allocation {
    const cpuset = this.directory === undefined ? undefined : readCpuset(this.directory);
    if (cpuset) [this.cpuset, this.memoryNodes] = [toMask(cpuset.cpus), cpuset.memoryNodes];
    this.cpus = this.offered === 'cpuset' ? this.cpuset : this.offered & this.cpuset || this.cpuset;
    return { cpus: fromMask(this.cpus), memoryNodes: this.memoryNodes };
  }
}
