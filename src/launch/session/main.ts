// The supervisor's process. One that has a parent ends when its lifeline closes.
import { closeSync } from 'node:fs';
import { Socket } from 'node:net';
import type { Ending } from '../../host/job.js';
import { UndoLog } from '../../host/linux/undo-log.js';
import { beFirstOomVictim } from '../../host/linux/oom.js';
import { Session } from './session.js';
import { CONFIG_VARIABLE, DESCRIPTORS, PULSE_SECONDS, type SupervisorConfig } from './supervisor-config.js';

beFirstOomVictim();
const config = JSON.parse(process.env[CONFIG_VARIABLE]!) as SupervisorConfig;
if (config.job.kind === 'ranks') new Session(config).start();
else {
  const undoLog = new UndoLog(DESCRIPTORS.undoLog);
  const session = new Session(config, (masks) => undoLog.save(masks));
  new Socket({ fd: DESCRIPTORS.lifeline, writable: false })
    .on('data', (text) => (session.ending = JSON.parse(String(text)) as Ending))
    .on('close', () => session.finish());
  undoLog.beat();
  setInterval(() => undoLog.beat(), 1000 * PULSE_SECONDS);
  session.start();
  void session.isUp.then(() => closeSync(DESCRIPTORS.ready));
}
