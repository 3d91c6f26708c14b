// The supervisor's process. One that has a parent ends when its lifeline closes.
import { closeSync } from 'node:fs';
import { Socket } from 'node:net';
import { writeLedger } from '../linux/ledger.js';
import { BRIEF_VARIABLE, DESCRIPTORS, type Brief } from './brief.js';
import type { Emit } from '../supervisor/events.js';
import { Session } from './session.js';

/** Writes once, after all the pins of a plan. */
function keepLedger(write: () => void): Emit {
  let isBehind = false;
  return ({ type }) => {
    if ((type !== 'pin' && type !== 'hold') || isBehind) return;
    isBehind = true;
    queueMicrotask(() => {
      isBehind = false;
      write();
    });
  };
}

const brief = JSON.parse(process.env[BRIEF_VARIABLE]!) as Brief;
const session = new Session(brief);
if (brief.job.kind !== 'ranks') {
  session.whenReady(() => closeSync(DESCRIPTORS.ready));
  if (!brief.settings.dryRun)
    session.listen(keepLedger(() => writeLedger(DESCRIPTORS.ledger, session.supervisor!.pins.entries())));
  new Socket({ fd: DESCRIPTORS.lifeline, writable: false }).on('close', () => session.finish()).resume();
}
session.start();
