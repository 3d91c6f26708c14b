// The supervisor's process. One that has a parent ends when its lifeline closes.
import { closeSync } from 'node:fs';
import { Socket } from 'node:net';
import { writeLedger } from '../linux/ledger.js';
import { Session } from './session.js';
import { CONFIG_VARIABLE, DESCRIPTORS, type SupervisorConfig } from './supervisor-config.js';

const config = JSON.parse(process.env[CONFIG_VARIABLE]!) as SupervisorConfig;
if (config.job.kind === 'ranks') new Session(config).start();
else {
  const session = new Session(config, (masks) => writeLedger(DESCRIPTORS.ledger, masks));
  new Socket({ fd: DESCRIPTORS.lifeline, writable: false }).on('close', () => session.finish()).resume();
  session.start();
  void session.isUp.then(() => closeSync(DESCRIPTORS.ready));
}
