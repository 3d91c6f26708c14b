import { closeSync, readSync, writeSync } from 'node:fs';
import { pause } from '../util/concurrent.js';
import { namespacesOfThisProcess } from '../host/linux/procfs.js';
import { codeOf } from '../util/errors.js';
import { connectTo, listenAs } from '../host/linux/local-socket.js';
import { waitUntil } from '../host/linux/process.js';
import type { JobOptions } from '../core/settings/job-options.js';
import type { SupervisorConfig } from './session/supervisor-config.js';
import type { JoinRequest } from './session/requests.js';
import { startSharedSupervisor } from './supervisor-process.js';

// The request stays in the queue after that, so a slow supervisor still gets it.
const ANSWER_WAIT_MS = 3000;
/** A name that gives no answer so many times is another user's, or its supervisor has hung. */
const ATTEMPTS = 25;
const PAUSE_MS = 20;

/** False if the supervisor has hung up, as one does whose last rank has just ended. */
function isAccepted(connection: number): boolean {
  try {
    return !waitUntil('readable', connection, ANSWER_WAIT_MS) || readSync(connection, Buffer.alloc(1)) === 1;
  } catch {
    return false;
  }
}

function tryToJoin(name: string, config: SupervisorConfig, request: JoinRequest): boolean {
  const listener = listenAs(name);
  let connection: number | undefined;
  try {
    // Before the supervisor exists, so that it never waits for a first rank that has died.
    connection = connectTo(name);
    if (connection !== undefined) writeSync(connection, `${JSON.stringify(request)}\n`);
    if (listener !== undefined) startSharedSupervisor(config, listener);
  } catch (error) {
    if (connection !== undefined) closeSync(connection);
    if (codeOf(error) === 'EPIPE') return false;
    throw error;
  } finally {
    if (listener !== undefined) closeSync(listener);
  }
  if (connection === undefined) return false;
  const accepted = isAccepted(connection);
  closeSync(connection);
  if (!accepted && listener !== undefined) throw new Error('the supervisor did not start');
  return accepted;
}

/** Hands this process to the supervisor called `name` on this host. Whoever takes the name first starts it. */
export function joinSupervisor(
  name: string,
  options: JobOptions,
  own: Pick<JoinRequest, 'offer' | 'rank'>,
): void {
  const config = { ...options, job: { kind: 'ranks' } } as const;
  const request = {
    type: 'join',
    settings: options.settings,
    ...own,
    namespaces: namespacesOfThisProcess(),
  } as const;
  const joinsAs = (candidate: string): boolean => {
    try {
      for (let attempt = 0; attempt < ATTEMPTS; attempt++) {
        if (tryToJoin(candidate, config, request)) return true;
        pause(PAUSE_MS);
      }
    } catch (error) {
      if (codeOf(error) !== 'EACCES') throw error;
    }
    return false;
  };
  // Anyone can take a name. All ranks try the same ones in the same order, and so meet at the first that is free.
  const deadline = performance.now() + ANSWER_WAIT_MS;
  for (let taken = 0; performance.now() < deadline; taken++)
    if (joinsAs(taken === 0 ? name : `${name}+${taken}`)) return;
  throw new Error('the supervisor does not answer');
}
