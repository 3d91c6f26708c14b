import {
  closeSync,
  constants,
  fstatSync,
  openSync,
  readdirSync,
  readFileSync,
  readSync,
  statfsSync,
} from 'node:fs';
import { ascending, getOrAdd } from '../../util/collections.js';
import { codeOf, tolerate } from '../../util/errors.js';

// Given a string instead, Node builds this object for every read, which takes longer than a small read does.
export const AS_TEXT = { encoding: 'utf8' } as const;

/** Many of the kernel's files are optional, and a task's go with it. */
const unlessAbsent = (path: string, error: unknown): undefined =>
  ['ENOENT', 'ESRCH'].includes(codeOf(error) ?? '') ? undefined : tolerate(`read ${path}`, error);

/** A kernel file's text, trimmed, or undefined if it cannot be read. Some kernels pad these with NUL bytes. */
export function readText(path: string): string | undefined {
  try {
    return readFileSync(path, AS_TEXT).replaceAll('\0', '').trim();
  } catch (error) {
    return unlessAbsent(path, error);
  }
}

/** As Latin-1. For a file that is long, or costly for the kernel to write out. */
export function readFirstBytes(path: string, most: number): string | undefined {
  let descriptor: number | undefined;
  try {
    descriptor = openSync(path, 'r');
    const bytes = Buffer.allocUnsafe(most);
    return bytes.toString('latin1', 0, readSync(descriptor, bytes));
  } catch (error) {
    return unlessAbsent(path, error);
  } finally {
    if (descriptor !== undefined) closeSync(descriptor);
  }
}

/**
 * Opens or makes a file whose name others could guess, in a directory that they may share. Undefined unless it is a
 * plain file of this user's with no other name: not a link, a FIFO, or a file that someone has put there to read later.
 */
export function openOwnFile(path: string, access: number): number | undefined {
  let descriptor: number;
  try {
    descriptor = openSync(
      path,
      access | constants.O_CREAT | constants.O_NOFOLLOW | constants.O_NONBLOCK,
      0o600,
    );
  } catch {
    return undefined;
  }
  const file = fstatSync(descriptor);
  if (file.isFile() && file.uid === process.geteuid!() && file.nlink === 1) return descriptor;
  closeSync(descriptor);
  return undefined;
}

export function listDirectory(path: string): string[] {
  try {
    return readdirSync(path);
  } catch (error) {
    return unlessAbsent(path, error) ?? [];
  }
}

/** The numbers of the entries named like `cpu12`, ascending. */
export function numberedEntries(path: string, prefix = ''): number[] {
  const pattern = new RegExp(`^${prefix}\\d+$`);
  return listDirectory(path)
    .filter((name) => pattern.test(name))
    .map((name) => Number(name.slice(prefix.length)))
    .sort(ascending);
}

// The magic numbers of NFS, Lustre, GPFS, BeeGFS, Ceph, PanFS, WekaFS, CIFS, SMB2 and AFS.
const SHARED_FILE_SYSTEMS = [
  0x6969, 0x0bd00bd0, 0x47504653, 0x19830326, 0x00c36400, 0xaad7aaea, 0x18031977, 0xff534d42, 0xfe534d42,
  0x5346414f,
];

export function isOnSharedFileSystem(path: string): boolean {
  try {
    return SHARED_FILE_SYSTEMS.includes(statfsSync(path).type >>> 0);
  } catch {
    return false;
  }
}

const fieldPatterns = new Map<string, RegExp>();

/** The value on a `Name: value` line. */
export const field = (text: string | undefined, name: string): string | undefined =>
  getOrAdd(fieldPatterns, name, () => new RegExp(`^${name}[ \\t]*:[ \\t]*(.*)$`, 'm')).exec(text ?? '')?.[1];
