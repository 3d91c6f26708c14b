import { constants, openSync } from 'node:fs';
import { sayTo, type Say } from '../../util/stderr.js';
import { sendSignal } from './signals.js';

const { O_APPEND, O_NOCTTY, O_NONBLOCK, O_WRONLY } = constants;
const MAX_WAITING = 100;

/**
 * Writes to a SLURM task's stderr. A task prolog's own is a pipe that SLURM waits on, and must never be held.
 * The task's can be opened only once it has started its program, so lines wait for that. A call with none tries again.
 */
export function sayThroughTask(pid: number): Say {
  const waiting: string[] = [];
  let write: Say | undefined;
  let isGone = false;
  return (...lines) => {
    if (waiting.length < MAX_WAITING) waiting.push(...lines);
    try {
      // Once it has gone, its id may come to mean a stranger.
      isGone ||= !write && !sendSignal(pid, 0);
      if (!isGone)
        write ??= sayTo(openSync(`/proc/${pid}/fd/2`, O_WRONLY | O_APPEND | O_NONBLOCK | O_NOCTTY));
    } catch {
      return;
    }
    write?.(...waiting.splice(0));
  };
}
