// The one file that knows the FFI library. Structures cross it as bytes.
import { createRequire } from 'node:module';
import { constants } from 'node:os';
import type Koffi from 'koffi';
import { isFatal } from './seccomp.js';

function loadKoffi(): typeof Koffi {
  // `require` loads it without the reads that an ES module would queue on Node's thread pool.
  const require = createRequire(import.meta.url);
  try {
    // The addon alone loads in half the time. koffi adds only the search for it, and old names.
    return require(`@koromix/koffi-linux-${process.arch}`) as typeof Koffi;
  } catch {
    return require('koffi') as typeof Koffi;
  }
}

const koffi = loadKoffi();
// The process itself: libc, and the libuv that Node runs on.
const library = koffi.load(null);

type CType = 'int' | 'long' | 'void *';
export type Argument = number | bigint | NodeJS.ArrayBufferView | null;

export class SystemError extends Error {
  readonly code: string;

  constructor(call: string, errno: number) {
    const code =
      Object.entries(constants.errno).find(([, number]) => number === errno)?.[0] ?? `error ${errno}`;
    super(`${call} failed with ${code}`);
    this.code = code;
  }
}

const typeOf = (argument: Argument): CType => (typeof argument === 'object' ? 'void *' : 'long');
const declared = new Map<string, ReturnType<typeof library.func>>();

/** Both supported ABIs pass every integer and pointer in a register, so the arguments give the prototype. */
function declare(name: string, returns: CType, args: readonly Argument[]): ReturnType<typeof library.func> {
  let key = name;
  for (const argument of args) key += typeof argument === 'object' ? '*' : '.';
  let func = declared.get(key);
  if (!func) declared.set(key, (func = library.func(name, returns, args.map(typeOf))));
  return func;
}

function checked(name: string, result: number): number {
  if (result === -1) throw new SystemError(name, koffi.errno());
  return result;
}

/** Calls a C function that returns an int, and -1 with errno on failure. */
export const call = (name: string, ...args: Argument[]): number =>
  checked(name, declare(name, 'int', args)(...args) as number);

/** Calls a C function that returns an address, and -1 with errno on failure. */
export function callForAddress(name: string, ...args: Argument[]): bigint {
  return BigInt(checked(name, declare(name, 'long', args)(...args) as number));
}

export const callVoid = (name: string, ...args: Argument[]): void => void declare(name, 'int', args)(...args);

/** The calls that libc does not wrap, or wraps with a different meaning. */
export const SYSCALLS = {
  x64: {
    rt_sigaction: 13,
    rt_sigprocmask: 14,
    sched_setaffinity: 203,
    sched_getaffinity: 204,
    set_mempolicy: 238,
    get_mempolicy: 239,
    move_pages: 279,
    perf_event_open: 298,
    pidfd_open: 434,
  },
  arm64: {
    rt_sigaction: 134,
    rt_sigprocmask: 135,
    sched_setaffinity: 122,
    sched_getaffinity: 123,
    set_mempolicy: 237,
    get_mempolicy: 236,
    move_pages: 239,
    perf_event_open: 241,
    pidfd_open: 434,
  },
} as const;
export type SyscallName = keyof typeof SYSCALLS.x64;

function numberOf(name: SyscallName): number {
  if (process.arch !== 'x64' && process.arch !== 'arm64')
    throw new Error(`dino runs on x86-64 and arm64, not ${process.arch}`);
  return SYSCALLS[process.arch][name];
}

/** A call that a seccomp filter would kill this process for fails as if the filter had refused it. */
function withNumber(name: SyscallName, args: Argument[]): Argument[] {
  if (isFatal(name)) throw new SystemError(name, constants.errno.EPERM);
  return [numberOf(name), ...args];
}

/** No process, descriptor, address or flag has this value. */
const REFUSED_ARGUMENTS = new Array<number>(6).fill(-(2 ** 31));

/** These make a call that does nothing, to see whether the process survives it. */
export const tryCall = (name: string): void => callVoid(name, ...REFUSED_ARGUMENTS);
export const trySyscall = (name: SyscallName): void =>
  callVoid('syscall', numberOf(name), ...REFUSED_ARGUMENTS);

export function syscall(name: SyscallName, ...args: Argument[]): number {
  const all = withNumber(name, args);
  return checked(name, declare('syscall', 'long', all)(...all) as number);
}

/** For a call of three arguments that is made for each thread in every interval. It is looked up only once. */
export function prepareSyscall(name: SyscallName): (a: Argument, b: Argument, c: Argument) => number {
  let func: ReturnType<typeof declare> | undefined;
  let number: Argument | undefined;
  return (a, b, c) => {
    number ??= withNumber(name, [])[0]!;
    func ??= declare('syscall', 'long', [number, a, b, c]);
    return checked(name, func(number, a, b, c) as number);
  };
}

/** Runs on Node's thread pool. The buffers must be left alone until it settles. */
export function syscallAsync(name: SyscallName, ...args: Argument[]): Promise<number> {
  return new Promise((resolve, reject) => {
    const all = withNumber(name, args);
    declare('syscall', 'long', all).async(...all, (error: Error | null, result: number) => {
      if (error) reject(error);
      else if (result === -1) reject(new SystemError(name, koffi.errno()));
      else resolve(result);
    });
  });
}

export const addressOf = (bytes: NodeJS.ArrayBufferView): bigint => koffi.address(bytes);

/** Foreign memory as a buffer, without a copy. It must not be used after that memory is unmapped. */
export const viewOf = (address: bigint, length: number): ArrayBuffer => koffi.view(address, length);

/** The address of a C function `void f(handle *, int)`, as libuv calls them. It is never freed. */
export function handleCallback(listener: (handle: bigint, value: number) => void): bigint {
  const type = koffi.pointer(koffi.proto('void', ['long', 'int']));
  return koffi.address(
    koffi.register((handle: number, value: number) => listener(BigInt(handle), value), type),
  );
}
