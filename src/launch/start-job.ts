import { accessSync, closeSync, constants, existsSync, openSync, readSync, statSync } from 'node:fs';
import { codeOf, messageOf } from '../util/errors.js';
import {
  closeOnExec,
  dropDescriptor,
  endProcess,
  keepAcrossExec,
  setOpenFileLimit,
} from '../host/linux/process.js';
import { CATCHABLE_SIGNALS, hasSignal, setDisposition, setSignalMask } from '../host/linux/signals.js';
import { execProcess, spawnProcess } from '../host/linux/spawn.js';
import { say } from '../util/stderr.js';
import { ignoredSignals } from './early-signals.js';
import type { Inheritance } from './inheritance.js';

/** The job could not be started. `exitCode` is what a shell would give. */
class StartError extends Error {
  constructor(
    message: string,
    readonly exitCode: 126 | 127,
  ) {
    super(message);
  }
}

export const exitCodeOf = (error: unknown): number => (error instanceof StartError ? error.exitCode : 126);

// Latin-1 maps bytes to characters one to one, so paths survive being handled as text.
function candidatePaths({ command, environment }: Pick<Inheritance, 'command' | 'environment'>): Buffer[] {
  const name = command[0]!.toString('latin1');
  if (name === '' || name.includes('/')) return [command[0]!];
  const path = environment
    .map((entry) => entry.toString('latin1'))
    .find((entry) => entry.startsWith('PATH='));
  const directories = (path?.slice('PATH='.length) ?? '/bin:/usr/bin').split(':');
  return directories.map((directory) => Buffer.from(`${directory || '.'}/${name}`, 'latin1'));
}

/** The file that a name stands for, on the job's PATH. */
export function findProgram(
  name: string,
  { environment }: Pick<Inheritance, 'environment'>,
): Buffer | undefined {
  return candidatePaths({ command: [Buffer.from(name)], environment }).find((path) => {
    try {
      accessSync(path, constants.X_OK);
      return statSync(path).isFile();
    } catch {
      return false;
    }
  });
}

/** The test that shells make before they run a file with no shebang as a script. */
function looksLikeText(path: Buffer): boolean {
  const head = Buffer.alloc(80);
  const descriptor = openSync(path, 'r');
  const firstLine = head.toString('latin1', 0, readSync(descriptor, head)).split('\n')[0]!;
  closeSync(descriptor);
  return !firstLine.includes('\0');
}

type Start<T> = (path: Buffer | string, args: readonly (Buffer | string)[]) => T;

function startFile<T>(path: Buffer, given: Inheritance, start: Start<T>): T {
  const withGivenLimit: Start<T> = (...request) => {
    const ownLimit = setOpenFileLimit(given.openFileLimit);
    try {
      return start(...request);
    } finally {
      setOpenFileLimit(ownLimit);
    }
  };
  try {
    return withGivenLimit(path, given.command);
  } catch (error) {
    if (codeOf(error) !== 'ENOEXEC' || !looksLikeText(path)) throw error;
    return withGivenLimit('/bin/sh', ['/bin/sh', path, ...given.command.slice(1)]);
  }
}

const CAUSES: Record<string, string> = {
  EACCES: 'permission denied. It must be a file that you may execute (chmod +x).',
  ENOEXEC: 'not a program for this machine. Rebuild it here.',
};

/** Searches PATH as execvp does. */
function startCommand<T>(given: Inheritance, start: Start<T>): T {
  const name = given.command[0]!.toString();
  let failure: unknown;
  for (const path of candidatePaths(given)) {
    try {
      // A failed start leaves a child to reap.
      statSync(path);
      return startFile(path, given, start);
    } catch (error) {
      if (codeOf(error) === 'ENOENT' || codeOf(error) === 'ENOTDIR') continue;
      failure = error;
      if (codeOf(error) !== 'EACCES') break;
    }
  }
  if (failure) throw new StartError(`${name}: ${CAUSES[codeOf(failure) ?? ''] ?? messageOf(failure)}`, 126);
  throw new StartError(`${name}: ${adviceForMissing(name)}`, 127);
}

function adviceForMissing(name: string): string {
  if (/^[A-Za-z_]\w*=/.test(name))
    return `only a shell takes that for a variable. Put it before "dino", or write: dino run -- env ${name} ./app`;
  if (/\S\s+\S/.test(name))
    return 'not found. dino starts no shell: give each word apart, with plain blanks, or write: dino run -- sh -c COMMAND';
  if (name.includes('/')) return 'not found. Check the path, and the interpreter on its #! line.';
  return existsSync(name)
    ? `command not found. Write ./${name} for the file in this directory.`
    : 'command not found. Check PATH. An alias or a shell function cannot be started.';
}

/** Node has opened /dev/null on any of the standard three that was closed. */
const closedOnEntry = ({ descriptors }: Inheritance): number[] =>
  [0, 1, 2].filter((fd) => !descriptors.includes(fd));

/** Starts the job with what dino inherited, and returns its pid. */
export function startJob(given: Inheritance): number {
  // Node has marked the low descriptors close-on-exec.
  given.descriptors.forEach(keepAcrossExec);
  // Only a signal that is ignored at this moment is ignored in the child.
  const restores = ignoredSignals(given).map((signal) => setDisposition(signal, 'ignore'));
  try {
    return startCommand(given, (path, args) =>
      spawnProcess({
        path,
        args,
        environment: given.environment,
        blocked: given.blocked,
        keptDispositions: given.ignored,
        redirect: closedOnEntry(given).map((descriptor) => [descriptor, 'closed'] as const),
      }),
    );
  } finally {
    for (const restore of restores) restore();
  }
}

/** Replaces dino with the job, which keeps its pid, or ends as a shell would. */
export function becomeJob(given: Inheritance): never {
  given.descriptors.forEach(keepAcrossExec);
  closedOnEntry(given).forEach(closeOnExec);
  setSignalMask(given.blocked);
  for (const signal of CATCHABLE_SIGNALS)
    setDisposition(signal, hasSignal(given.ignored, signal) ? 'ignore' : 'default');
  try {
    return startCommand(given, (path, args) => execProcess({ path, args, environment: given.environment }));
  } catch (error) {
    say(messageOf(error));
    endProcess({ code: exitCodeOf(error) });
  }
}

/**
 * Close the job's descriptors, so that the other end of a pipe sees the job close it. Only stderr is kept, for dino's
 * messages.
 */
export function dropJobDescriptors({ descriptors }: Inheritance): void {
  descriptors.filter((descriptor) => descriptor !== 2).forEach(dropDescriptor);
}
