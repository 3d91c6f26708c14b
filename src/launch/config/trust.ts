import { closeSync, constants, fstatSync, lstatSync, openSync, readFileSync } from 'node:fs';
import { codeOf, messageOf, UserError } from '../../util/errors.js';

export type Candidate = { readonly bytes: Buffer } | { readonly owner: number } | undefined;

const isTrusted = (owner: number): boolean => owner === 0 || owner === process.geteuid!();

/**
 * A config file can name a plugin, which is code, and clusters share directories. So a file, or a link to one,
 * is read only if it belongs to this user or to root. Gives its owner otherwise, or undefined if it is not there.
 */
export function readTrusted(path: string): Candidate {
  let descriptor: number | undefined;
  try {
    const entry = lstatSync(path, { throwIfNoEntry: false });
    if (!entry) return undefined;
    if (!isTrusted(entry.uid)) return { owner: entry.uid };
    try {
      // Not blocking, in case it is a FIFO.
      descriptor = openSync(path, constants.O_RDONLY | constants.O_NONBLOCK);
    } catch (error) {
      // Most of these are not meant for dino.
      if (path.endsWith('/package.json')) return undefined;
      throw new UserError(
        `${path} cannot be read (${codeOf(error) ?? messageOf(error)}). Mend its permissions or remove it.`,
      );
    }
    // Asked of the open file, which cannot be swapped any more.
    const file = fstatSync(descriptor);
    if (!isTrusted(file.uid)) return { owner: file.uid };
    return file.isFile() ? { bytes: readFileSync(descriptor) } : undefined;
  } catch (error) {
    // A directory on the way that is closed to this user holds nothing meant for them.
    if (codeOf(error) === 'EACCES' || codeOf(error) === 'ENOTDIR') return undefined;
    throw error;
  } finally {
    if (descriptor !== undefined) closeSync(descriptor);
  }
}
