import type { Ending } from '../job.js';
import { closeSync, openSync, readFileSync } from 'node:fs';
import { codeOf } from '../../util/errors.js';
import { call } from './ffi.js';
import { field, numberedEntries, readText } from './files.js';
import { parseCleanFileMappings } from './memory-maps.js';
import { raiseUncaught, setDisposition, SIGNALS } from './signals.js';

export type { Ending };
export type ChildChange = { readonly pid: number } & (
  { readonly ended: Ending } | { readonly stoppedBy: number }
);

const NO_HANG = 1;
const ALSO_STOPPED = 2;

/** Reaps or reports one child that has changed, if one has. */
export function nextChildChange(): ChildChange | undefined {
  const word = new Int32Array(1);
  let pid: number;
  try {
    pid = call('waitpid', -1, word, NO_HANG | ALSO_STOPPED);
  } catch {
    return undefined;
  }
  if (pid === 0) return undefined;
  const [signal, high] = [word[0]! & 0x7f, (word[0]! >> 8) & 0xff];
  if (signal === 0x7f) return { pid, stoppedBy: high };
  return { pid, ended: signal === 0 ? { code: high } : { signal } };
}

/** Blocks until a child has ended, and reaps it. */
export function waitFor(pid: number): void {
  try {
    call('waitpid', pid, null, 0);
  } catch (error) {
    if (codeOf(error) === 'EINTR') waitFor(pid);
  }
}

const PR_SET_PDEATHSIG = 1;
const PR_SET_DUMPABLE = 4;
const PR_SET_CHILD_SUBREAPER = 36;

/** Orphaned descendants become this process's children, instead of init's. */
export function becomeSubreaper(): void {
  call('prctl', PR_SET_CHILD_SUBREAPER, 1, 0, 0, 0);
}

export function endWithParent(): void {
  call('prctl', PR_SET_PDEATHSIG, SIGNALS.SIGKILL, 0, 0, 0);
}

/** The kernel ends this process then, whatever it is doing. */
export function endAfter(seconds: number): void {
  setDisposition(SIGNALS.SIGALRM, 'default');
  call('alarm', seconds);
}

/** Also keeps this process from leaving a core file. */
export function closeToDebuggers(): void {
  call('prctl', PR_SET_DUMPABLE, 0, 0, 0, 0);
}

const MADV_DONTNEED = 4;

/** Unmaps the code that only Node's start needed. It is shared, but SLURM adds it to the job's memory for each process. */
export function shedStartUpCode(): void {
  try {
    for (const { start, end } of parseCleanFileMappings(readFileSync('/proc/self/smaps', 'latin1')))
      call('madvise', start, end - start, MADV_DONTNEED);
  } catch {
    // Locked memory cannot be shed.
  }
}

/** Skips Node's own exit, which would put back the terminal modes and descriptor flags that the job has changed. */
export function endProcess(ending: Ending): never {
  if ('signal' in ending) {
    // A core file of dino's would overwrite the job's.
    closeToDebuggers();
    raiseUncaught(ending.signal);
  }
  // A container's first process survives its own signals.
  call('_exit', 'code' in ending ? ending.code : 128 + ending.signal);
  throw new Error('_exit returned');
}

export function processGroupOf(pid: number): number | undefined {
  try {
    return call('getpgid', pid);
  } catch {
    return undefined;
  }
}

/** Makes the group `to` the terminal's foreground, if `from` is that now. */
export function passTerminal(from: number, to: number): boolean {
  const restore = setDisposition(SIGNALS.SIGTTOU, 'ignore');
  let terminal: number | undefined;
  try {
    terminal = openSync('/dev/tty', 'r');
    return call('tcgetpgrp', terminal) === from && call('tcsetpgrp', terminal, to) === 0;
  } catch {
    return false;
  } finally {
    if (terminal !== undefined) closeSync(terminal);
    restore();
  }
}

const RLIMITS = { data: 2, core: 4, openFiles: 7 };

/** Returns the previous value. */
function setSoftLimit(name: keyof typeof RLIMITS, choose: (before: bigint) => bigint): bigint {
  const limits = new BigUint64Array(2);
  call('getrlimit', RLIMITS[name], limits);
  call('setrlimit', RLIMITS[name], BigUint64Array.of(choose(limits[0]!), limits[1]!));
  return limits[0]!;
}

/** Sets the soft limit on open files, and returns what it was. */
export const setOpenFileLimit = (soft: bigint): bigint => setSoftLimit('openFiles', () => soft);

/** A core file of dino's would overwrite the job's, or fill its disk. */
export const forbidCoreFiles = (): void => void setSoftLimit('core', () => 0n);

/** Allocations fail once this process has so much more private memory than now. */
export function limitGrowth(bytes: number): void {
  const now = 1024 * parseInt(field(readText('/proc/self/status'), 'VmData') ?? '0');
  const most = BigInt(Math.floor(now + Math.max(0, bytes)));
  setSoftLimit('data', (before) => (before < most ? before : most));
}

const F_SETFD = 2;
const O_CLOEXEC = 0o2000000;

export function keepAcrossExec(descriptor: number): void {
  call('fcntl', descriptor, F_SETFD, 0);
}

export function closeOnExec(descriptor: number): void {
  call('fcntl', descriptor, F_SETFD, 1);
}

export const openDescriptors = (): number[] => numberedEntries('/proc/self/fd');

export function createPipe(): { readEnd: number; writeEnd: number } {
  const ends = new Int32Array(2);
  call('pipe2', ends, O_CLOEXEC);
  return { readEnd: ends[0]!, writeEnd: ends[1]! };
}

const POLL_EVENTS = { readable: 1, writable: 4 };

/** Returns whether the descriptor became ready in time. */
export function waitUntil(
  state: keyof typeof POLL_EVENTS,
  descriptor: number,
  milliseconds: number,
): boolean {
  try {
    return call('poll', Int32Array.of(descriptor, POLL_EVENTS[state]), 1, milliseconds) > 0;
  } catch {
    return false;
  }
}

/** Blocks this thread for so long, or until it has handled a signal. */
export const sleepUntilSignal = (milliseconds: number): void => void waitUntil('readable', -1, milliseconds);

/** Lets go of what a descriptor refers to. The standard three stay taken, so that nothing else lands on them. */
export function dropDescriptor(descriptor: number): void {
  try {
    if (descriptor > 2) return closeSync(descriptor);
    const nothing = openSync('/dev/null', 'r+');
    call('dup2', nothing, descriptor);
    closeSync(nothing);
  } catch {
    // A close can report an old write's error, and that is the job's to hear.
  }
}

/** Splits the NUL-terminated strings of a cmdline or environ file. */
function splitStrings(bytes: Buffer): Buffer[] {
  return bytes
    .toString('latin1')
    .split('\0')
    .slice(0, -1)
    .map((text) => Buffer.from(text, 'latin1'));
}

/** This process's arguments as bytes. `process.argv` has lost those that are not UTF-8. */
export const rawArguments = (): Buffer[] => splitStrings(readFileSync('/proc/self/cmdline'));
