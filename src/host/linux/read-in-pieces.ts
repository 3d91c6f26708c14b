import { closeSync, openSync, read, readSync } from 'node:fs';
import { setImmediate } from 'node:timers/promises';
import { promisify } from 'node:util';

const PIECE_BYTES = 256 * 1024;
const readAside = promisify(read);

/**
 * Reads a long procfs file without holding all of it, and lets other events go first before each piece. `endOfWhole`
 * gives the length of the whole records in a text. Only a file that `isSlow` is read on Node's thread pool: it comes
 * 4 KiB at a time, and on a machine that the job fills, each trip there would wait for a time slice.
 */
export async function* readInPieces(
  path: string,
  endOfWhole: (text: string) => number,
  isSlow: boolean,
): AsyncGenerator<string, void, void> {
  await setImmediate();
  const descriptor = openSync(path, 'r');
  try {
    const buffer = Buffer.allocUnsafe(PIECE_BYTES);
    for (let rest = ''; ; await setImmediate()) {
      let filled = 0;
      for (let bytes = 1; bytes > 0 && filled < PIECE_BYTES; filled += bytes) {
        const into = [descriptor, buffer, filled, PIECE_BYTES - filled, null] as const;
        bytes = isSlow ? (await readAside(...into)).bytesRead : readSync(...into);
      }
      const text = rest + buffer.toString('latin1', 0, filled);
      if (filled < PIECE_BYTES) return yield text;
      const end = endOfWhole(text);
      rest = text.slice(end);
      yield text.slice(0, end);
    }
  } finally {
    closeSync(descriptor);
  }
}
