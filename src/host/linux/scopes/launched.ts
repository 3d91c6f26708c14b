import type { Allocation } from '../../topology/topology.js';
import { allocationIn } from '../allocation.js';
import { Children } from '../children.js';
import { readFirstBytes } from '../files.js';
import { ProcFile, readStat } from '../procfs.js';
import type { Root, Scope } from './scope.js';

/** The first variable of dino's own shells, which are not part of the job. */
export const HELPER_MARK = 'DINO_HELPER=1';

export const isHelper = (pid: number): boolean =>
  readFirstBytes(`/proc/${pid}/environ`, HELPER_MARK.length) === HELPER_MARK;

/** The job of `dino run`. The wrapper adopts its orphans, so no process outside the job is ever read. */
export class LaunchedScope implements Scope {
  private strangers = new Set<number>();
  // The wrapper starts this process just before the job.
  private readonly jobStartTime = readStat(process.pid)?.startTime ?? 0;

  private readonly children: Children;
  private readonly status: ProcFile;

  constructor(private readonly wrapper: number) {
    // Its first thread starts all of its children, and is the one that the kernel gives orphans to.
    this.children = new Children(wrapper, wrapper);
    this.status = new ProcFile(`/proc/${wrapper}/status`);
  }

  get reaper(): number {
    return this.wrapper;
  }

  findRoots(isMember: (pid: number) => boolean): Root[] {
    const candidates = this.children.read().filter((pid) => !isMember(pid));
    this.strangers = new Set(candidates.filter((pid) => this.strangers.has(pid) || this.isStranger(pid)));
    return candidates
      .filter((pid) => !this.strangers.has(pid))
      .map((pid) => ({ pid, parentId: undefined, group: undefined }));
  }

  /** The wrapper is never pinned, so it shows each change of the cpuset. */
  allocation(): Allocation {
    return allocationIn(this.status.read());
  }

  hasMarked(pid: number): boolean {
    return pid === this.wrapper;
  }

  private isStranger(pid: number): boolean {
    if (pid === process.pid || isHelper(pid)) return true;
    const stat = readStat(pid);
    // A child from before the job, such as the `tee` of `dino run ... > >(tee log)`, is the caller's.
    return stat?.parent !== this.wrapper || stat.startTime < this.jobStartTime;
  }
}
