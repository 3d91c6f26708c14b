// How a rank that dino reached through its launcher tells the supervisor: one line of JSON, with no answer.
import { closeSync, readSync, writeSync } from 'node:fs';
import type { StartedRank } from '../../shares/rank.js';
import { pause } from '../../util/concurrent.js';
import { tolerate } from '../../util/errors.js';
import { shortHash } from '../../util/hash.js';
import { acceptOne, acceptOwnUser, connectTo, listenAs } from '../local-socket.js';
import { waitUntil } from '../process.js';
import { ancestry, readStat } from '../procfs.js';

const RETRY_MS = 10;
/** A sender writes as soon as it has connected. */
const WRITE_WAIT_MS = 100;
const MOST_BYTES = 64 * 1024;
/** Another user who keeps connecting must not hold the supervisor up. */
const MOST_AT_ONCE = 4096;

const socketBelow = (pid: number, startTime: number): string => `ranks-below-${pid}-${startTime}`;

/** For the tasks of a SLURM step. One kernel may be several of SLURM's nodes. */
export const socketOfStep = (job = '', step = '', node = ''): string =>
  `ranks-of-${job}.${step}-${shortHash(node)}`;

function listen(name: string): number | undefined {
  try {
    return listenAs(name);
  } catch (error) {
    return tolerate("listen for the ranks' reports", error);
  }
}

/** For the ranks that descend from a process. */
export const listenBelow = (pid: number): number | undefined =>
  listen(socketBelow(pid, readStat(pid)?.startTime ?? 0));

export const listenForStep = (...step: Parameters<typeof socketOfStep>): number | undefined =>
  listen(socketOfStep(...step));

/** The nearest comes first. */
export const socketsAbove = (pid: number): string[] =>
  [...ancestry(pid)].map(({ id, startTime }) => socketBelow(id, startTime));

/** To the first of these that is listened on. A supervisor that is still starting is waited for so long. */
export function sendReport(started: StartedRank, names: readonly string[], patienceMs = 0): void {
  for (const end = performance.now() + patienceMs; ; pause(RETRY_MS)) {
    for (const name of names) {
      const connection = connectTo(name);
      if (connection === undefined) continue;
      writeSync(connection, JSON.stringify(started));
      return closeSync(connection);
    }
    if (performance.now() >= end) return;
  }
}

/**
 * Hears each report as it comes. The returned function takes in those that are waiting: a rank reports before its
 * program starts, so after that call no program of a reported rank is unannounced.
 */
export function serveReports(listener: number, hear: (started: StartedRank) => void): () => void {
  const bytes = Buffer.allocUnsafe(MOST_BYTES);
  function read(connection: number): StartedRank | undefined {
    try {
      waitUntil('readable', connection, WRITE_WAIT_MS);
      return JSON.parse(bytes.toString('utf8', 0, readSync(connection, bytes))) as StartedRank;
    } catch (error) {
      return tolerate("read a rank's report", error);
    } finally {
      closeSync(connection);
    }
  }
  const serve = (connection: number): void => {
    const started = read(connection);
    if (started) hear(started);
  };
  acceptOwnUser(listener, serve);
  return () => {
    for (let taken = 0; taken < MOST_AT_ONCE && !acceptOne(listener, serve); taken++) continue;
  };
}
