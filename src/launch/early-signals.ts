import { CATCHABLE_SIGNALS, hasSignal, setDisposition, SIGNALS } from '../host/linux/signals.js';
import type { Inheritance } from './inheritance.js';

/** With SIGCHLD ignored, the kernel would discard the job's exit status. */
export const ignoredSignals = ({ ignored }: Inheritance): number[] =>
  CATCHABLE_SIGNALS.filter((signal) => hasSignal(ignored, signal) && signal !== SIGNALS.SIGCHLD);

/**
 * Undoes Node's changes for the time until the job starts. A hangup under nohup is ignored again, and SIGUSR1
 * no longer means the inspector: it ends dino, as it would end a job that had only just begun.
 */
export function restoreDispositions(given: Inheritance): void {
  setDisposition(SIGNALS.SIGUSR1, hasSignal(given.blocked, SIGNALS.SIGUSR1) ? 'ignore' : 'default');
  for (const signal of ignoredSignals(given)) setDisposition(signal, 'ignore');
}
