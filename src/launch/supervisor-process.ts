import { closeSync, openSync } from 'node:fs';
import { fileURLToPath } from 'node:url';
import { createLedger, restoreFromLedger } from '../linux/ledger.js';
import { createPipe, waitUntil } from '../linux/process.js';
import { spawnProcess } from '../linux/spawn.js';
import { packageFile } from '../paths.js';
import { BRIEF_VARIABLE, DESCRIPTORS, type Brief } from '../supervisor/brief.js';
import { SAVED_PREFIX, type Inheritance } from './inheritance.js';

const READY_WAIT_MS = 3000;
// Node's thread pool, on which pages are moved.
const MOVES_AT_ONCE = 8;

export interface SupervisorProcess {
  readonly pid: number;
  /** Blocks until it is watching, has died, or has had long enough. */
  waitUntilReady(): void;
  /** Tells it to give the masks back, print its summary and exit. The launcher's death does the same. */
  dismiss(): void;
  /** Gives back the masks that it had set when it was killed. */
  undoPins(): void;
}

/** The supervisor is a process of its own, so that no crash or hang in it can reach the job or its exit status. */
export function startSupervisor(brief: Brief, { descriptors }: Inheritance): SupervisorProcess {
  const variables = Object.entries(process.env).filter(([name]) => !name.startsWith(SAVED_PREFIX));
  const [lifeline, ready, ledger, nothing] = [
    createPipe(),
    createPipe(),
    createLedger(),
    openSync('/dev/null', 'w'),
  ];
  try {
    const pid = spawnProcess({
      path: process.execPath,
      args: [
        process.execPath,
        ...process.execArgv.filter((arg) => arg !== '--'),
        fileURLToPath(packageFile('dist/supervisor.cjs')),
      ],
      environment: [
        ...variables,
        ['UV_THREADPOOL_SIZE', MOVES_AT_ONCE],
        [BRIEF_VARIABLE, JSON.stringify(brief)],
      ].map((entry) => entry.join('=')),
      blocked: 0n,
      // Node meddles with its standard descriptors, so the job's stderr goes on another.
      redirect: [
        ...descriptors
          .filter((descriptor) => descriptor > 2)
          .map((descriptor) => [descriptor, 'closed'] as const),
        [DESCRIPTORS.lifeline, lifeline.readEnd],
        [DESCRIPTORS.messages, 2],
        [DESCRIPTORS.ready, ready.writeEnd],
        [DESCRIPTORS.ledger, ledger],
        [1, nothing],
        [2, nothing],
      ],
      // Out of reach of the terminal and of signals to the job's group.
      newSession: true,
    });
    return {
      pid,
      waitUntilReady: () => void waitUntil('readable', ready.readEnd, READY_WAIT_MS),
      undoPins: () => restoreFromLedger(ledger),
      dismiss: () => closeSync(lifeline.writeEnd),
    };
  } finally {
    [lifeline.readEnd, ready.writeEnd, nothing].forEach((descriptor) => closeSync(descriptor));
  }
}
