// Waits on the event loop for descriptors that Node has no stream for.
import { closeSync } from 'node:fs';
import { call, callForAddress, callVoid, handleCallback, syscall } from './ffi.js';
import { tolerate } from '../../util/errors.js';

const UV_POLL_HANDLE = 8;
const UV_READABLE = 1;

const listeners = new Map<bigint, () => void>();
let callbacks: { dispatch: bigint; free: bigint } | undefined;

/** Calls `listener` for as long as there is something to read. Returns a function that stops that. */
export function onReadable(descriptor: number, listener: () => void): () => void {
  const { dispatch, free } = (callbacks ??= {
    // From a task of Node's own, so that promises and exceptions behave as anywhere else.
    dispatch: handleCallback((handle) => void setImmediate(() => listeners.get(handle)?.())),
    free: handleCallback((handle) => callVoid('free', handle)),
  });
  const handle = callForAddress('calloc', 1, call('uv_handle_size', UV_POLL_HANDLE));
  call('uv_poll_init', callForAddress('uv_default_loop'), handle, descriptor);
  call('uv_poll_start', handle, UV_READABLE, dispatch);
  listeners.set(handle, listener);
  return () => void (listeners.delete(handle) && callVoid('uv_close', handle, free));
}

/** Calls `listener` the moment that a process ends. Returns false if it cannot, as before Linux 5.3. */
export function onExit(pid: number, listener: () => void): boolean {
  try {
    const descriptor = syscall('pidfd_open', pid, 0);
    const stop = onReadable(descriptor, () => {
      stop();
      closeSync(descriptor);
      listener();
    });
    return true;
  } catch (error) {
    return tolerate(`watch for the end of process ${pid}`, error) ?? false;
  }
}
