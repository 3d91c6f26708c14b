import { createPipe } from '../host/linux/process.js';
import { HELPER_MARK } from '../host/linux/scopes/launched.js';
import { EVERY_SIGNAL, sendSignal, SIGNALS } from '../host/linux/signals.js';
import { spawnApart } from '../host/linux/spawn.js';

/** Small shell processes of the wrapper's. They block every signal, and hold none of the job's descriptors. */
export class Helpers {
  // Never written to: a helper that reads it ends when the wrapper does.
  private readonly lifeline = createPipe();
  private readonly running = new Set<number>();

  /** Returns undefined if the process limit has been reached. */
  start(script: string): number | undefined {
    try {
      const pid = spawnApart({
        path: '/bin/sh',
        args: ['sh', '-c', script],
        environment: [HELPER_MARK],
        blocked: EVERY_SIGNAL,
        redirect: [[0, this.lifeline.readEnd]],
      });
      this.running.add(pid);
      return pid;
    } catch {
      return undefined;
    }
  }

  isRunning(pid: number | undefined): pid is number {
    return pid !== undefined && this.running.has(pid);
  }

  stop(pid: number | undefined): void {
    if (this.isRunning(pid)) sendSignal(pid, SIGNALS.SIGKILL);
  }

  /** After this its id may be reused, so it is never signalled again. */
  reaped(pid: number): void {
    this.running.delete(pid);
  }

  get count(): number {
    return this.running.size;
  }

  stopAll(): void {
    for (const pid of this.running) this.stop(pid);
  }
}
