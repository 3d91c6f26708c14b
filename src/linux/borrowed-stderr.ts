import { constants, openSync } from 'node:fs';
import { sayTo, type Say } from '../stderr.js';

const { O_APPEND, O_NOCTTY, O_NONBLOCK, O_WRONLY } = constants;
const MAX_WAITING = 100;

/** A task prolog's own stderr goes to SLURM. The task's can be opened, but only once it has started its program. */
export class BorrowedStderr {
  private write: Say | undefined;
  private readonly waiting: string[] = [];

  constructor(private readonly tasks: () => Iterable<number>) {}

  /** With no lines, it only tries to open it, which must be done while a task lives. */
  readonly say: Say = (...lines) => {
    if (this.waiting.length < MAX_WAITING) this.waiting.push(...lines);
    this.write ??= this.open();
    this.write?.(...this.waiting.splice(0));
  };

  private open(): Say | undefined {
    for (const pid of this.tasks()) {
      try {
        return sayTo(openSync(`/proc/${pid}/fd/2`, O_WRONLY | O_APPEND | O_NONBLOCK | O_NOCTTY));
      } catch {
        continue;
      }
    }
    return undefined;
  }
}
