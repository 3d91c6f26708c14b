import { tryCall } from './ffi.js';

/** The functions of libc whose system calls a wrapper or a rank makes, and Node's start does not always. */
const NEEDED = [
  ...[
    'socket',
    'bind',
    'listen',
    'connect',
    'getsockname',
    'getsockopt',
    'memfd_create',
    'pipe2',
    'dup2',
    'flock',
    'ftruncate',
  ],
  ...[
    'prctl',
    'waitpid',
    'poll',
    'kill',
    'getpgid',
    'setsid',
    'uname',
    'statfs',
    'mkdir',
    'pread',
    'getppid',
  ],
];

/** For a process that may die. `before` is called for each. */
export function tryNeededCalls(before: (name: string) => void): void {
  for (const name of NEEDED) {
    before(name);
    tryCall(name);
  }
}
