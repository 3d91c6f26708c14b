import { constants } from 'node:os';
import { call, callForAddress, handleCallback, syscall } from './ffi.js';
import { field, readText } from './files.js';

export const SIGNALS = constants.signals;

/** One bit for each signal, with signal 1 in bit 0, as /proc and the kernel have it. */
export type SignalSet = bigint;
export const EVERY_SIGNAL: SignalSet = (1n << 64n) - 1n;
export const hasSignal = (set: SignalSet, signal: number): boolean =>
  ((set >> BigInt(signal - 1)) & 1n) === 1n;

/** Those whose disposition can be set. libc keeps 32 to 34 for itself, or only the first two. */
export const CATCHABLE_SIGNALS = Array.from({ length: 64 }, (_, index) => index + 1).filter(
  (signal) => signal !== SIGNALS.SIGKILL && signal !== SIGNALS.SIGSTOP && signal !== 32 && signal !== 33,
);

const HANDLERS = { default: 0n, ignore: 1n };
const SIGSET_BYTES = 8;

/** Returns a function that puts the previous disposition back. */
export function setDisposition(signal: number, disposition: keyof typeof HANDLERS): () => void {
  if (signal === SIGNALS.SIGKILL || signal === SIGNALS.SIGSTOP) return () => {};
  const previous = new BigUint64Array(4);
  syscall(
    'rt_sigaction',
    signal,
    BigUint64Array.of(HANDLERS[disposition], 0n, 0n, 0n),
    previous,
    SIGSET_BYTES,
  );
  return () => void syscall('rt_sigaction', signal, previous, null, SIGSET_BYTES);
}

const SET_MASK = 2;

/** For the calling thread. */
export function setSignalMask(blocked: SignalSet): void {
  syscall('rt_sigprocmask', SET_MASK, BigUint64Array.of(blocked), null, SIGSET_BYTES);
}

const UV_SIGNAL_HANDLE = 16;

/**
 * Calls `listener` from the event loop for each of these signals, for the rest of the process's life.
 * It goes to libuv directly because `process.on` knows no real-time signals.
 */
export function onSignals(signals: readonly number[], listener: (signal: number) => void): void {
  const loop = callForAddress('uv_default_loop');
  const callback = handleCallback((_, signal) => listener(signal));
  for (const signal of signals) {
    const handle = callForAddress('calloc', 1, call('uv_handle_size', UV_SIGNAL_HANDLE));
    call('uv_signal_init', loop, handle);
    call('uv_signal_start', handle, callback, signal);
  }
}

/** Returns false if there is no such process or it is not ours. A negative `pid` is a process group. */
export function sendSignal(pid: number, signal: number): boolean {
  try {
    return call('kill', pid, signal) === 0;
  } catch {
    return false;
  }
}

/** Acts on this process as the signal would if dino did not catch it. Returns if the process lives on. */
export function raiseUncaught(signal: number): void {
  const restore = setDisposition(signal, 'default');
  sendSignal(process.pid, signal);
  restore();
}

export function pendingSignals(pid: number): SignalSet {
  return BigInt(`0x${field(readText(`/proc/${pid}/status`), 'ShdPnd') ?? 0}`);
}
