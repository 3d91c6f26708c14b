import { closeSync, writeSync } from 'node:fs';
import { fileURLToPath } from 'node:url';
import { UndoLog } from '../host/linux/undo-log.js';
import { createPipe, waitUntil, type Ending } from '../host/linux/process.js';
import { sendSignal, SIGNALS } from '../host/linux/signals.js';
import { spawnApart, spawnOrphan, type SpawnRequest } from '../host/linux/spawn.js';
import { packageFile } from '../util/paths.js';
import {
  CONFIG_VARIABLE,
  DESCRIPTORS,
  THREAD_POOL_SIZE,
  type SupervisorConfig,
} from './session/supervisor-config.js';
import { ownVariables } from '../util/saved-environment.js';
import { watchSupervisor } from './supervisor-watch.js';

const READY_WAIT_MS = 5000;
/** How long a dismissed supervisor gets before it is killed. */
export const SUMMARY_WAIT_MS = 3000;

/** A supervisor, as its parent sees it. */
export class SupervisorProcess {
  /** Why its parent killed it, in the words that follow "the supervisor". */
  failure: string | undefined;
  private readonly endWatch: () => void;

  constructor(
    readonly pid: number,
    private readonly undoLog: UndoLog,
    private readonly lifeline: number,
    private readonly ready: number,
  ) {
    this.endWatch = watchSupervisor(pid, undoLog, (failure) => {
      this.failure = failure;
      this.kill();
      // One that hangs in the kernel may take long to die, and sets no mask meanwhile.
      this.undoPins();
    });
  }

  /** Blocks until it is watching, has died, or has had long enough. */
  waitUntilReady(): void {
    waitUntil('readable', this.ready, READY_WAIT_MS);
  }

  /** Tells it to give the masks back, print its summary and exit. Its parent's death does the same. */
  dismiss(endingOfJob?: Ending): void {
    if (endingOfJob) writeSync(this.lifeline, JSON.stringify(endingOfJob));
    closeSync(this.lifeline);
  }

  kill(): void {
    this.endWatch();
    sendSignal(this.pid, SIGNALS.SIGKILL);
  }

  /** After this its id may be reused. Gives back the masks that it had set, unless it has done that itself. */
  reaped(ending: Ending): void {
    this.endWatch();
    if (!('code' in ending && ending.code === 0)) this.undoPins();
  }

  undoPins(): void {
    this.undoLog.restore(process.pid);
  }
}

/** It gets the given descriptors and stderr, and none other of the job's. */
function requestFor(config: SupervisorConfig, given: NonNullable<SpawnRequest['redirect']>): SpawnRequest {
  const script = fileURLToPath(packageFile('dist/supervisor.cjs'));
  return {
    path: process.execPath,
    args: [process.execPath, ...process.execArgv.filter((arg) => arg !== '--'), script],
    environment: [
      ...ownVariables(),
      `UV_THREADPOOL_SIZE=${THREAD_POOL_SIZE}`,
      `${CONFIG_VARIABLE}=${JSON.stringify(config)}`,
    ],
    blocked: 0n,
    // Node meddles with its standard descriptors, so the job's stderr goes on another.
    redirect: [...given, [DESCRIPTORS.messages, 2]],
    // Out of reach of the terminal and of signals to the job's group.
    newSession: true,
  };
}

/** The supervisor is a process of its own, so that no crash or hang in it can reach the job or its exit status. */
export function startSupervisor(config: SupervisorConfig): SupervisorProcess {
  const [lifeline, ready, undoLog] = [createPipe(), createPipe(), new UndoLog()];
  try {
    const pid = spawnApart(
      requestFor(config, [
        [DESCRIPTORS.lifeline, lifeline.readEnd],
        [DESCRIPTORS.ready, ready.writeEnd],
        [DESCRIPTORS.undoLog, undoLog.descriptor],
      ]),
    );
    return new SupervisorProcess(pid, undoLog, lifeline.writeEnd, ready.readEnd);
  } finally {
    // The lifeline's other end stays open, so that a write to it cannot raise SIGPIPE.
    closeSync(ready.writeEnd);
  }
}

/** For the ranks of one host. */
export function startSharedSupervisor(config: SupervisorConfig, listener: number): void {
  spawnOrphan(requestFor(config, [[DESCRIPTORS.listener, listener]]));
}
