import { closeSync } from 'node:fs';
import type { Allocation } from '../../topology/topology.js';
import { mark } from '../process-lock.js';
import { readStat } from '../procfs.js';
import { ExitWatch } from './exit-watch.js';
import type { Root, Scope } from './scope.js';
import { GroupAllocation, type Offer } from './group-allocation.js';

/** Processes that were handed over one by one, such as a job's ranks on this host. It ends with the last of them. */
export class JoinedScope implements Scope {
  private readonly roots = new Map<number, { parentId: number; marked: number | undefined }>();
  private readonly living: ExitWatch;
  private group: GroupAllocation | undefined;

  constructor(onEnd: () => void) {
    this.living = new ExitWatch(onEnd);
  }

  /** Returns false if there is no such process. */
  join(pid: number, offer: Offer): boolean {
    const stat = readStat(pid);
    if (!stat) return false;
    (this.group ??= new GroupAllocation(pid)).add(offer);
    if (!this.roots.has(pid)) this.roots.set(pid, { parentId: stat.parent, marked: mark(pid) });
    this.living.add(pid, stat.startTime);
    return true;
  }

  findRoots(isMember: (pid: number) => boolean): Root[] {
    this.living.poll();
    for (const [pid, { marked }] of this.roots) {
      if (this.living.has(pid)) continue;
      if (marked !== undefined) closeSync(marked);
      this.roots.delete(pid);
    }
    return [...this.roots].flatMap(([pid, { parentId }]) =>
      isMember(pid) ? [] : { pid, parentId, group: undefined },
    );
  }

  allocation(): Allocation {
    return this.group?.refresh() ?? {};
  }

  hasMarked(pid: number): boolean {
    return this.living.has(pid);
  }
}
