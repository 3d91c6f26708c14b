// Notices a supervisor that is alive and does nothing, while its pins stay and new threads inherit them.
import type { UndoLog } from '../host/linux/undo-log.js';
import { readStat } from '../host/linux/procfs.js';
import { PULSE_SECONDS } from './session/supervisor-config.js';

/** Checks in a row without a pulse. They are counted and not timed, because a suspended job resumes with every deadline past. */
const PATIENCE = { stopped: 3, silent: 60 };

/** `onFailure` gets the words that follow "the supervisor". Returns a function that ends the watch. */
export function watchSupervisor(
  pid: number,
  undoLog: UndoLog,
  onFailure: (what: string) => void,
): () => void {
  let [pulse, silentChecks, stoppedChecks] = [0n, 0, 0];
  const timer = setInterval(() => {
    const before = pulse;
    pulse = undoLog.pulse;
    // A supervisor that cannot write to the undo log never shows a pulse.
    silentChecks = pulse === before && pulse > 0n ? silentChecks + 1 : 0;
    stoppedChecks = pulse === before && readStat(pid)?.state === 'T' ? stoppedChecks + 1 : 0;
    if (stoppedChecks >= PATIENCE.stopped) onFailure('was stopped');
    else if (silentChecks >= PATIENCE.silent)
      onFailure(`did not run for ${PATIENCE.silent * PULSE_SECONDS} s`);
  }, 1000 * PULSE_SECONDS);
  return () => clearInterval(timer);
}
