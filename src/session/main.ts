// The supervisor's process. One that has a parent ends when its lifeline closes.
import { closeSync } from 'node:fs';
import { Socket } from 'node:net';
import { writeLedger } from '../linux/ledger.js';
import { CONFIG_VARIABLE, DESCRIPTORS, type SupervisorConfig } from './supervisor-config.js';
import type { Emit } from '../host/events.js';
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

const config = JSON.parse(process.env[CONFIG_VARIABLE]!) as SupervisorConfig;
const session = new Session(config);
if (config.job.kind !== 'ranks') {
  session.whenReady(() => closeSync(DESCRIPTORS.ready));
  if (!config.settings.dryRun)
    session.listen(
      keepLedger(() =>
        writeLedger(
          DESCRIPTORS.ledger,
          session.supervisor!.pins.entries().map(([thread, pin]) => ({ thread, ...pin })),
        ),
      ),
    );
  new Socket({ fd: DESCRIPTORS.lifeline, writable: false }).on('close', () => session.finish()).resume();
}
session.start();
