import { closeSync, constants, readFileSync, ftruncateSync, writeSync } from 'node:fs';
import { tmpdir } from 'node:os';
import { join } from 'node:path';
import { pause } from '../../util/concurrent.js';
import { openOwnFile } from './files.js';
import { tryToLock } from './process-lock.js';

const PAUSE_MS = 20;

/**
 * Shares a costly answer among this user's processes on this host, through a small temporary file. Processes that ask
 * at the same moment wait for the first, and assume false if it takes too long.
 */
export function askOnce(name: string, question: string, answer: () => boolean, patienceMs: number): boolean {
  const descriptor = openOwnFile(join(tmpdir(), `dino-${process.geteuid!()}-${name}`), constants.O_RDWR);
  if (descriptor === undefined) return answer();
  try {
    for (let waited = 0; !tryToLock(descriptor); waited += PAUSE_MS) {
      if (waited > patienceMs) return false;
      pause(PAUSE_MS);
    }
    const known = readFileSync(descriptor, 'utf8');
    if (known === `${question}\nyes\n` || known === `${question}\nno\n`) return known.endsWith('yes\n');
    const result = answer();
    try {
      ftruncateSync(descriptor);
      writeSync(descriptor, `${question}\n${result ? 'yes' : 'no'}\n`, 0);
    } catch {
      // On a full disk the next process asks again.
    }
    return result;
  } finally {
    closeSync(descriptor);
  }
}
