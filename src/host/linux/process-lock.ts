// Keeps any process from having two supervisors.
//
// The locks are on a file of the process itself, /proc/PID/personality. Only its owner can open that, it means one
// process for ever, and a lock goes with whoever held it, so there is no state to protect or to clean up.
//
// A supervisor locks each process before it measures it, which settles the matter. Marks decide who should win: a
// supervisor marks the roots of its job, and a process belongs to the nearest mark among its ancestors.
import { closeSync, openSync } from 'node:fs';
import { codeOf, tolerate } from '../../util/errors.js';
import { call } from './ffi.js';
import { ancestry } from './procfs.js';

const F_OFD_GETLK = 36;
const F_OFD_SETLK = 37;
const LOCK_TYPES = { read: 0, write: 1, none: 2 };
const EXCLUSIVE_WITHOUT_WAITING = 2 | 4;

/** A `struct flock` for the whole file. */
const wholeFile = (type: number): BigInt64Array => BigInt64Array.of(BigInt(type), 0n, 0n, 0n);

function open(pid: number, file = 'personality'): number | undefined {
  try {
    return openSync(`/proc/${pid}/${file}`, 'r');
  } catch (error) {
    return tolerate(`open /proc/${pid}/${file}`, error);
  }
}

/** Lasts until the returned descriptor is closed. */
export function mark(pid: number): number | undefined {
  const descriptor = open(pid);
  try {
    if (descriptor !== undefined) call('fcntl', descriptor, F_OFD_SETLK, wholeFile(LOCK_TYPES.read));
  } catch (error) {
    // A sandbox's /proc may have no locks. The job must start all the same.
    tolerate(`mark process ${pid}`, error);
  }
  return descriptor;
}

function isMarked(pid: number): boolean {
  const descriptor = open(pid);
  if (descriptor === undefined) return false;
  try {
    const range = wholeFile(LOCK_TYPES.write);
    call('fcntl', descriptor, F_OFD_GETLK, range);
    return Number(range[0]! & 0xffffn) !== LOCK_TYPES.none;
  } catch (error) {
    return tolerate(`look for a mark on process ${pid}`, error) ?? false;
  } finally {
    closeSync(descriptor);
  }
}

/** The marked process through which `pid` belongs to another supervisor, if there is one below the caller's own root. */
export function foreignRootOf(pid: number, isOwnRoot: (pid: number) => boolean): number | undefined {
  for (const { id } of ancestry(pid)) {
    if (isOwnRoot(id)) break;
    if (isMarked(id)) return id;
  }
  return undefined;
}

/** False if another holds the lock. Where there are no locks, nobody does. */
export function tryToLock(descriptor: number): boolean {
  try {
    call('flock', descriptor, EXCLUSIVE_WITHOUT_WAITING);
  } catch (error) {
    if (codeOf(error) === 'EAGAIN') return false;
    tolerate('take a lock', error);
  }
  return true;
}

/** Returns a function that unlocks it, unless another supervisor has `taken` it. */
export function lock(pid: number): (() => void) | 'taken' | 'gone' {
  // A process that has made itself undumpable has only its public files.
  const descriptor = open(pid) ?? open(pid, 'stat');
  if (descriptor === undefined) return 'gone';
  if (tryToLock(descriptor)) return () => closeSync(descriptor);
  closeSync(descriptor);
  return 'taken';
}

export function isLocked(pid: number): boolean {
  const outcome = lock(pid);
  if (typeof outcome === 'function') outcome();
  return outcome === 'taken';
}
