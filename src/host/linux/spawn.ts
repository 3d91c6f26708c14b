import { closeSync, openSync } from 'node:fs';
import { addressOf, call, SystemError } from './ffi.js';
import { openDescriptors, waitFor } from './process.js';
import { EVERY_SIGNAL, type SignalSet } from './signals.js';

export interface SpawnRequest {
  readonly path: Buffer | string;
  readonly args: readonly (Buffer | string)[];
  readonly environment: readonly (Buffer | string)[];
  readonly blocked: SignalSet;
  /** These stay as they are in this process, or become the default if it catches them. The rest become the default. */
  readonly keptDispositions?: SignalSet;
  /** Done in order: each descriptor of the child becomes a copy of another, or is closed. */
  readonly redirect?: readonly (readonly [descriptor: number, copyOf: number | 'closed'])[];
  readonly newSession?: boolean;
}

const SET_DEFAULTS = 0x04;
const SET_MASK = 0x08;
const NEW_SESSION = 0x80;
// More than any libc's opaque structures need.
const OPAQUE_BYTES = 1024;

const terminated = (text: Buffer | string): Buffer => Buffer.concat([Buffer.from(text), Buffer.of(0)]);

/** A C array of strings, followed in the same buffer by the strings, which therefore live as long as it does. */
function stringArray(texts: readonly (Buffer | string)[]): Buffer {
  const strings = texts.map(terminated);
  let offset = 8 * (strings.length + 1);
  const bytes = Buffer.concat([Buffer.alloc(offset), ...strings]);
  const base = addressOf(bytes);
  strings.forEach((string, index) => {
    bytes.writeBigUInt64LE(base + BigInt(offset), 8 * index);
    offset += string.length;
  });
  return bytes;
}

function sigset(signals: SignalSet): BigUint64Array {
  const words = new BigUint64Array(16);
  words[0] = signals;
  return words;
}

/** Replaces this process. It returns only by throwing. */
export function execProcess({
  path,
  args,
  environment,
}: Pick<SpawnRequest, 'path' | 'args' | 'environment'>): never {
  call('execve', terminated(path), stringArray(args), stringArray(environment));
  throw new Error('execve returned');
}

/** posix_spawn, which takes bytes and leaves descriptors and signals alone, as Node's spawn does not. Returns the pid. */
export function spawnProcess(request: SpawnRequest): number {
  const attributes = new Uint8Array(OPAQUE_BYTES);
  call('posix_spawnattr_init', attributes);
  call(
    'posix_spawnattr_setflags',
    attributes,
    SET_DEFAULTS | SET_MASK | (request.newSession ? NEW_SESSION : 0),
  );
  call('posix_spawnattr_setsigmask', attributes, sigset(request.blocked));
  call('posix_spawnattr_setsigdefault', attributes, sigset(EVERY_SIGNAL & ~(request.keptDispositions ?? 0n)));

  const actions = new Uint8Array(OPAQUE_BYTES);
  call('posix_spawn_file_actions_init', actions);
  for (const [descriptor, copyOf] of request.redirect ?? []) {
    if (copyOf === 'closed') call('posix_spawn_file_actions_addclose', actions, descriptor);
    else call('posix_spawn_file_actions_adddup2', actions, copyOf, descriptor);
  }

  const pid = new Int32Array(1);
  const [args, environment] = [stringArray(request.args), stringArray(request.environment)];
  const errno = call('posix_spawn', pid, terminated(request.path), actions, attributes, args, environment);
  call('posix_spawn_file_actions_destroy', actions);
  if (errno !== 0) throw new SystemError('exec', errno);
  return pid[0]!;
}

/** The child gets no descriptor but those of `redirect`, and /dev/null for the rest of the standard three. */
export function spawnApart({ redirect = [], ...request }: SpawnRequest): number {
  const nothing = openSync('/dev/null', 'r+');
  try {
    const others = openDescriptors()
      .filter((descriptor) => !redirect.some(([given]) => given === descriptor))
      .map((descriptor) => [descriptor, descriptor <= 2 ? nothing : 'closed'] as const)
      // `nothing` is closed only after it has been copied.
      .sort(([a], [b]) => a - b);
    return spawnProcess({ ...request, redirect: [...redirect, ...others] });
  } finally {
    closeSync(nothing);
  }
}

/** The same, for a process that is nobody's child: the caller may become a rank, which must find no child that it did not start. */
export function spawnOrphan({ args, ...request }: Omit<SpawnRequest, 'path' | 'blocked'>): void {
  waitFor(
    spawnApart({ ...request, path: '/bin/sh', args: ['sh', '-c', '"$@" &', 'sh', ...args], blocked: 0n }),
  );
}
