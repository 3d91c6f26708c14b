// Sockets between one user's dino processes on one host. Their names are in the kernel's abstract namespace, so
// taking one is atomic, and nothing stale is left however its owner dies. Anyone may connect to such a name or take
// it, so both ends ask the kernel who the other is before a byte is exchanged.
import { closeSync } from 'node:fs';
import { codeOf } from '../../util/errors.js';
import { call } from './ffi.js';
import { readText } from './files.js';
import { onReadable } from './readiness.js';

const AF_UNIX = 1;
const STREAM = 1;
const CLOSE_ON_EXEC = 0o2000000;
const NON_BLOCKING = 0o4000;
const SOL_SOCKET = 1;
const SO_PEERCRED = 17;
const BACKLOG = 4096;

type Serve = (connection: number, pid: number) => void;

const prefix = (): string => `dino/${process.geteuid!()}/`;

function addressOf(name: string): Buffer {
  return Buffer.concat([Buffer.from(Uint16Array.of(AF_UNIX).buffer), Buffer.from(`\0${prefix()}${name}`)]);
}

function peerOf(socket: number): { pid: number; isThisUser: boolean } {
  const credentials = new Uint32Array(3);
  call('getsockopt', socket, SOL_SOCKET, SO_PEERCRED, credentials, Uint32Array.of(credentials.byteLength));
  return { pid: credentials[0]!, isThisUser: credentials[1] === process.geteuid!() };
}

/** Gives undefined, with the socket closed, if `use` fails with one of these codes. */
function withSocket(use: (socket: number) => void, ...expected: string[]): number | undefined {
  const socket = call('socket', AF_UNIX, STREAM | CLOSE_ON_EXEC | NON_BLOCKING, 0);
  try {
    use(socket);
    return socket;
  } catch (error) {
    closeSync(socket);
    if (expected.includes(codeOf(error) ?? '')) return undefined;
    throw error;
  }
}

/** Returns a descriptor, or undefined if the name is taken. */
export function listenAs(name: string): number | undefined {
  const address = addressOf(name);
  return withSocket((socket) => {
    call('bind', socket, address, address.length);
    call('listen', socket, BACKLOG);
  }, 'EADDRINUSE');
}

/** Returns a descriptor, or undefined if no one answers just now. Throws EACCES if another user has taken the name. */
export function connectTo(name: string): number | undefined {
  const address = addressOf(name);
  return withSocket(
    (socket) => {
      call('connect', socket, address, address.length);
      if (!peerOf(socket).isThisUser)
        throw Object.assign(new Error(`another user holds the socket @${prefix()}${name}`), {
          code: 'EACCES',
        });
    },
    'ECONNREFUSED',
    'EAGAIN',
  );
}

/** Serves one connection that is waiting, or hangs up if it is another user's. Returns the error's code if there is none. */
export function acceptOne(listener: number, serve: Serve): string | undefined {
  let connection: number;
  try {
    connection = call('accept4', listener, null, null, CLOSE_ON_EXEC | NON_BLOCKING);
  } catch (error) {
    return codeOf(error);
  }
  const { pid, isThisUser } = peerOf(connection);
  if (isThisUser) serve(connection, pid);
  else closeSync(connection);
  return undefined;
}

export function acceptOwnUser(listener: number, serve: Serve): void {
  const stop = onReadable(listener, () => {
    if (acceptOne(listener, serve) !== 'EMFILE') return;
    // The listener stays readable, and must not keep the loop spinning.
    stop();
    setTimeout(() => acceptOwnUser(listener, serve), 1000);
  });
}

/** This user's listening sockets whose names begin so. */
export function listSockets(beginning: string): string[] {
  const names = (readText('/proc/net/unix') ?? '').matchAll(
    new RegExp(` @${prefix()}(${beginning}\\S*)$`, 'gm'),
  );
  return [...new Set([...names].map(([, name]) => name!))];
}
