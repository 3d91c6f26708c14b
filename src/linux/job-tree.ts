import type { JobProcess } from '../supervisor/host.js';
import { numberedEntries, readText } from './files.js';
import { readStat } from './procfs.js';
import { LinuxProcess, type LinuxThread } from './task.js';

/** The whole environment of the launcher's own helper processes, which are not part of the job. */
export const HELPER_MARK = 'DINO_HELPER=1';

export function childrenOf(pid: number): number[] {
  return numberedEntries(`/proc/${pid}/task`).flatMap(
    (thread) => readText(`/proc/${pid}/task/${thread}/children`)?.match(/\d+/g)?.map(Number) ?? [],
  );
}

/**
 * The descendants of a job. The launcher adopts the job's orphans, so its children are the roots, and no
 * process outside the job is ever read. A member stays one for life, whoever its parent becomes.
 */
export class JobTree {
  private readonly members = new Map<number, LinuxProcess>();
  private strangers = new Set<number>();
  // The launcher starts this process just before the job.
  private readonly jobStartTime = readStat(process.pid)?.startTime ?? 0;

  constructor(private readonly launcher: number) {}

  refresh(): LinuxThread[] {
    this.adoptOrphans();
    const threads: LinuxThread[] = [];
    // The iteration also visits what it adds.
    for (const [id, member] of this.members) {
      if (!member.refresh()) {
        member.close();
        this.members.delete(id);
        continue;
      }
      for (const thread of member.threads.values()) {
        threads.push(thread);
        for (const child of thread.children()) this.add(child, id);
      }
    }
    return threads;
  }

  /** Whether its id still means this process. Checked before every action on its memory. */
  isAlive(process: JobProcess): boolean {
    const member = this.members.get(process.id);
    return member?.identity === process && member.stat() !== undefined;
  }

  private adoptOrphans(): void {
    const strangers = new Set<number>();
    for (const child of childrenOf(this.launcher)) {
      if (this.members.has(child)) continue;
      if (
        this.strangers.has(child) ||
        child === process.pid ||
        readText(`/proc/${child}/environ`) === HELPER_MARK
      ) {
        strangers.add(child);
      } else {
        this.add(child, this.launcher);
      }
    }
    this.strangers = strangers;
  }

  private add(id: number, parent: number): void {
    if (this.members.has(id)) return;
    const stat = readStat(id);
    // A child from before the job, such as the `tee` of `dino run ... > >(tee log)`, is the caller's.
    if (stat?.parent !== parent || stat.startTime < this.jobStartTime) return;
    this.members.set(id, new LinuxProcess(id, stat, parent === this.launcher ? undefined : parent));
  }
}
