// A supervisor with no wrapper starts a watchdog: a shell that restores the CPU affinities if the supervisor dies.
import { closeSync, writeSync } from 'node:fs';
import { fileURLToPath } from 'node:url';
import type { SetMask } from '../../host/host.js';
import { UndoLog } from '../../host/linux/undo-log.js';
import { createPipe } from '../../host/linux/process.js';
import { HELPER_MARK } from '../../host/linux/scopes/launched.js';
import { EVERY_SIGNAL } from '../../host/linux/signals.js';
import { spawnApart } from '../../host/linux/spawn.js';
import { tolerate } from '../../util/errors.js';
import { packageFile } from '../../util/paths.js';
import { DESCRIPTORS } from './supervisor-config.js';

export class Watchdog {
  private started: { undoLog: UndoLog; lifeline: number } | undefined;

  /** `hasMessages` says whether this process has the job's stderr. */
  constructor(private readonly hasMessages: boolean) {}

  /** The shell starts with the first pin, so that a job that needs none does not get it. */
  readonly save = (masks: readonly SetMask[]): void => {
    try {
      (this.started ??= this.start()).undoLog.save(masks);
    } catch (error) {
      tolerate('keep a copy of the masks', error);
    }
  };

  /** The masks have been given back. */
  dismiss(): void {
    try {
      if (this.started) writeSync(this.started.lifeline, '\n');
    } catch (error) {
      tolerate('dismiss the watchdog of the masks', error);
    }
  }

  private start(): { undoLog: UndoLog; lifeline: number } {
    const [undoLog, { readEnd, writeEnd }] = [new UndoLog(), createPipe()];
    const restore = [process.execPath, fileURLToPath(packageFile('dist/restore.cjs'))];
    const { LD_LIBRARY_PATH: libraries } = process.env;
    spawnApart({
      path: '/bin/sh',
      args: ['sh', '-c', 'read -r _ || exec "$@"', 'sh', ...restore],
      environment: [HELPER_MARK, ...(libraries ? [`LD_LIBRARY_PATH=${libraries}`] : [])],
      blocked: EVERY_SIGNAL,
      redirect: [
        [DESCRIPTORS.lifeline, readEnd],
        ...(this.hasMessages ? [[2, DESCRIPTORS.messages] as const] : []),
        [DESCRIPTORS.undoLog, undoLog.descriptor],
      ],
    });
    closeSync(readEnd);
    return { undoLog, lifeline: writeEnd };
  }
}
