import { readStat } from '../procfs.js';
import { onExit } from '../readiness.js';

/** Notices at once when the last of some processes ends: SLURM then kills what is left of their step. */
export class ExitWatch {
  /** The start time of each process, by id. */
  private readonly alive = new Map<number, number>();
  private mustPoll = false;

  constructor(private readonly onLastExit: () => void) {}

  has(pid: number): boolean {
    return this.alive.has(pid);
  }

  add(pid: number, startTime: number): void {
    if (this.alive.get(pid) === startTime) return;
    this.alive.set(pid, startTime);
    if (!onExit(pid, () => this.check())) this.mustPoll = true;
  }

  /** Once an interval, for a kernel that does not tell. */
  poll(): void {
    if (this.mustPoll) this.check();
  }

  /** An exit counts from its start, which wins the time that a large process takes to free its memory. */
  private check(): void {
    if (this.alive.size === 0) return;
    for (const [pid, startTime] of this.alive) {
      const stat = readStat(pid);
      if (stat?.startTime !== startTime || (stat.isExiting && stat.threads === 1)) this.alive.delete(pid);
    }
    if (this.alive.size === 0) this.onLastExit();
  }
}
