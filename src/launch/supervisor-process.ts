import { closeSync } from 'node:fs';
import { fileURLToPath } from 'node:url';
import { createLedger, restoreFromLedger } from '../linux/ledger.js';
import { createPipe, waitFor, waitUntil } from '../linux/process.js';
import { spawnApart, type SpawnRequest } from '../linux/spawn.js';
import { packageFile } from '../util/paths.js';
import {
  CONFIG_VARIABLE,
  DESCRIPTORS,
  MOVES_AT_ONCE,
  type SupervisorConfig,
} from '../session/supervisor-config.js';
import { SAVED_PREFIX } from '../util/saved-environment.js';

const READY_WAIT_MS = 5000;
/** How long a dismissed supervisor gets before it is killed. */
export const SUMMARY_WAIT_MS = 3000;

export interface SupervisorProcess {
  readonly pid: number;
  /** Blocks until it is watching, has died, or has had long enough. */
  waitUntilReady(): void;
  /** Tells it to give the masks back, print its summary and exit. Its parent's death does the same. */
  dismiss(): void;
  /** Gives back the masks that it had set when it was killed. */
  undoPins(): void;
}

/** It gets the given descriptors and stderr, and none other of the job's. `through` is a command to start it with. */
function spawnSupervisor(
  config: SupervisorConfig,
  given: NonNullable<SpawnRequest['redirect']>,
  through: string[] = [],
): number {
  const variables = Object.entries(process.env).filter(([name]) => !name.startsWith(SAVED_PREFIX));
  const args = [
    ...through,
    process.execPath,
    ...process.execArgv.filter((arg) => arg !== '--'),
    fileURLToPath(packageFile('dist/supervisor.cjs')),
  ];
  return spawnApart({
    path: args[0]!,
    args,
    environment: [
      ...variables,
      ['UV_THREADPOOL_SIZE', MOVES_AT_ONCE],
      [CONFIG_VARIABLE, JSON.stringify(config)],
    ].map((entry) => entry.join('=')),
    blocked: 0n,
    // Node meddles with its standard descriptors, so the job's stderr goes on another.
    redirect: [...given, [DESCRIPTORS.messages, 2]],
    // Out of reach of the terminal and of signals to the job's group.
    newSession: true,
  });
}

/** The supervisor is a process of its own, so that no crash or hang in it can reach the job or its exit status. */
export function startSupervisor(config: SupervisorConfig, listener?: number): SupervisorProcess {
  const [lifeline, ready, ledger] = [createPipe(), createPipe(), createLedger()];
  try {
    const pid = spawnSupervisor(config, [
      [DESCRIPTORS.lifeline, lifeline.readEnd],
      [DESCRIPTORS.ready, ready.writeEnd],
      [DESCRIPTORS.ledger, ledger],
      ...(listener === undefined ? [] : [[DESCRIPTORS.listener, listener] as const]),
    ]);
    return {
      pid,
      waitUntilReady: () => void waitUntil('readable', ready.readEnd, READY_WAIT_MS),
      undoPins: () => restoreFromLedger(ledger),
      dismiss: () => closeSync(lifeline.writeEnd),
    };
  } finally {
    closeSync(lifeline.readEnd);
    closeSync(ready.writeEnd);
    if (listener !== undefined) closeSync(listener);
  }
}

/** Starts one that is nobody's child: the caller may become a rank, and that must find no child that it did not start. */
export function startSharedSupervisor(config: SupervisorConfig, listener: number): void {
  waitFor(spawnSupervisor(config, [[DESCRIPTORS.listener, listener]], ['/bin/sh', '-c', '"$@" &', 'sh']));
}
