// A copy of the supervisor's pins in memory that the launcher shares, so that the masks go back even if the
// supervisor is killed.
import { readFileSync, writeSync } from 'node:fs';
import type { SetMask } from '../host/host.js';
import { tolerate } from '../util/errors.js';
import { getAffinity, setAffinity } from './affinity.js';
import { call } from './ffi.js';
import { readStat } from './procfs.js';
import type { LinuxThread } from './task.js';

const CLOSE_ON_EXEC = 1;
const END = '\n\n';

export const createLedger = (): number => call('memfd_create', Buffer.from('dino-pins\0'), CLOSE_ON_EXEC);

export function writeLedger(ledger: number, masks: readonly SetMask[]): void {
  const lines = masks.map(({ thread, mask, original }) =>
    [thread.id, (thread as LinuxThread).startTime, mask, original].join(' '),
  );
  try {
    writeSync(ledger, lines.join('\n') + END, 0);
  } catch (error) {
    // A file size limit costs only this second line of defence.
    tolerate('keep a copy of the masks', error);
  }
}

/** Skips threads that have ended, been replaced, or changed their mask since. */
export function restoreFromLedger(ledger: number): void {
  for (const line of readFileSync(ledger, 'latin1').split(END)[0]!.split('\n')) {
    try {
      const [thread, startTime, mask, original] = line.split(' ').map(BigInt);
      const isSame =
        readStat(Number(thread))?.startTime === Number(startTime) && getAffinity(Number(thread)) === mask;
      if (isSame) setAffinity(Number(thread), original!);
    } catch {
      continue;
    }
  }
}
