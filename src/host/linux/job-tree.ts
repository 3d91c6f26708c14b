import type { Host } from '../host.js';
import type { JobProcess } from '../job.js';
import { sum } from '../../util/collections.js';
import { ForkDetector } from './fork-detector.js';
import { foreignRootOf, lock } from './process-lock.js';
import { readStat } from './procfs.js';
import type { Root, Scope } from './scopes/scope.js';
import { LinuxProcess, type LinuxThread } from './task.js';

const RETRY_LOCK_MS = 10_000;
// Each member is read in full this often, at staggered times. That catches a fork that was under way.
const POLLS_PER_FULL_POLL = 16;
// Up to this size, every poll reads everything.
const FEW_THREADS = 32;

/** The roots that a scope gives, and their descendants. A member stays one for life, whoever its parent becomes. */
export class JobTree {
  private readonly members = new Map<number, LinuxProcess>();
  private readonly forks = new ForkDetector();
  private polls = 0;
  private threadCount = 0;

  /** `onProgram` is called for each process when it is found, and again after an exec. */
  constructor(
    private readonly scope: Scope,
    private readonly onProgram: (process: JobProcess) => void,
  ) {}

  refresh(): LinuxThread[] {
    const threads: LinuxThread[] = [];
    const queue = [...this.members.values()];
    const forked = this.forks.findParents(this.threadCount);
    // Undefined if any member may have started something since the last poll.
    const parents = forked && this.threadCount > FEW_THREADS ? new Set(forked) : undefined;
    this.polls++;
    const visitQueued = (): void => {
      // The iteration also visits what it adds.
      for (const member of queue) {
        const isFull =
          (parents?.has(member.id) ?? true) ||
          member.threads.size === 0 ||
          (member.id + this.polls) % POLLS_PER_FULL_POLL === 0;
        if (!this.visit(member, isFull)) continue;
        for (const thread of member.threads.values()) {
          if (!thread.isEnding) threads.push(thread);
          if (!isFull) continue;
          for (const pid of thread.children.read()) {
            thread.startsPrograms = true;
            queue.push(...this.add({ pid, parentId: member.id, group: member.group }, member.id));
          }
        }
      }
      queue.length = 0;
    };
    visitQueued();
    for (const root of this.scope.findRoots((pid) => this.members.has(pid))) {
      queue.push(...this.add(root));
      visitQueued();
    }
    this.threadCount = threads.length;
    return threads;
  }

  /** A process's time passes to its parent when that reaps it. */
  cpuSeconds(): number {
    const stats = [...this.members.values()].flatMap((member) => member.stat() ?? []);
    const reaped = this.scope.reaper && readStat(this.scope.reaper)?.childSeconds;
    return sum(stats, ({ runSeconds, childSeconds }) => runSeconds + childSeconds) + (reaped ?? 0);
  }

  has(pid: number): boolean {
    return this.members.has(pid);
  }

  memberOf(process: JobProcess): LinuxProcess | undefined {
    const member = this.members.get(process.id);
    return member?.identity === process ? member : undefined;
  }

  /** Whether its id still means this process. Checked before every action on its memory. */
  isAlive(process: JobProcess): boolean {
    return this.memberOf(process)?.stat() !== undefined;
  }

  lock(process: JobProcess): ReturnType<Host['lock']> {
    const member = this.memberOf(process);
    if (!member) return 'gone';
    if (!member.unlock && performance.now() - member.refusedAt > RETRY_LOCK_MS) {
      const isForeign = foreignRootOf(member.id, (pid) => this.scope.hasMarked(pid)) !== undefined;
      const outcome = isForeign ? 'taken' : lock(member.id);
      if (outcome === 'gone') return outcome;
      if (outcome === 'taken') member.refusedAt = performance.now();
      else member.unlock = outcome;
    }
    return member.unlock ? 'held' : 'taken';
  }

  /** Returns whether it is still there. */
  private visit(member: LinuxProcess, isFull: boolean): boolean {
    const known = member.threads.size > 0 ? member.identity : undefined;
    if (!member.refresh(isFull)) {
      member.close();
      this.members.delete(member.id);
      return false;
    }
    if (member.identity !== known) this.onProgram(member.identity);
    return true;
  }

  /** Returns the new member, if there is one. A child's id is believed only if it still has that parent. */
  private add({ pid, parentId, group }: Root, parent?: number): LinuxProcess[] {
    const stat = this.members.has(pid) ? undefined : readStat(pid);
    if (!stat || stat.parent !== (parent ?? stat.parent)) return [];
    const member = new LinuxProcess(pid, stat, parentId, group);
    this.members.set(pid, member);
    return [member];
  }
}
