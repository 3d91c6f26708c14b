// The supervisor's process. The launcher starts it, and it ends when its lifeline closes.
import { closeSync } from 'node:fs';
import { Socket } from 'node:net';
import { messageOf } from '../errors.js';
import { exemptFromBalancing } from '../linux/balancing.js';
import { LinuxHost } from '../linux/host.js';
import { writeLedger } from '../linux/ledger.js';
import { endProcess } from '../linux/process.js';
import { CATCHABLE_SIGNALS, setDisposition, SIGNALS } from '../linux/signals.js';
import { startPolicy } from '../policy/start.js';
import { liveMessages } from '../report/live.js';
import { Summary } from '../report/summary.js';
import { sayTo } from '../stderr.js';
import { BRIEF_VARIABLE, DESCRIPTORS, STOPPED_BY_FAULT, type Brief } from './brief.js';
import type { Emit } from './events.js';
import { Supervisor } from './supervisor.js';

const say = sayTo(DESCRIPTORS.messages);

function tellLauncherWhenReady(): Emit {
  let isReady = false;
  return ({ type }) => {
    if (type !== 'interval' || isReady) return;
    isReady = true;
    closeSync(DESCRIPTORS.ready);
  };
}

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

function supervise({ launcher, settings, policyUrl }: Brief): void {
  const summary = new Summary(settings);
  const listeners: Emit[] = [
    (event) => summary.add(event),
    liveMessages(settings, say),
    tellLauncherWhenReady(),
  ];
  if (!settings.dryRun)
    listeners.push(keepLedger(() => writeLedger(DESCRIPTORS.ledger, supervisor.pins.entries())));

  const print = (text: string): void => say(...text.trimEnd().split('\n'));
  const policy = policyUrl === undefined ? undefined : startPolicy(policyUrl, settings.policyOptions, print);
  const host = new LinuxHost(launcher, settings);
  // The kernel would spend faults and migrations on dino's own pages too.
  exemptFromBalancing();
  const supervisor = new Supervisor(host, policy, settings, (event) => {
    for (const listener of listeners) listener(event);
  });

  function finish(...faults: unknown[]): void {
    try {
      supervisor.stop();
    } catch (error) {
      faults.push(error);
    }
    if (faults.length > 0)
      say(`supervision stopped: ${messageOf(faults[0])}. The job runs on with its own CPU masks.`);
    if (!settings.quiet) say(...summary.lines());
    // Out of descriptors, it cannot check whom it would give a mask back to. The launcher then does that.
    endProcess({ code: faults.length > 0 ? STOPPED_BY_FAULT : 0 });
  }

  process.on('uncaughtException', finish);
  process.on('SIGTERM', () => finish());
  new Socket({ fd: DESCRIPTORS.lifeline, writable: false }).on('close', () => finish()).resume();
  supervisor.run().catch(finish);
}

// A batch system signals every process of a job, and those signals are meant for the job.
for (const signal of CATCHABLE_SIGNALS) if (signal !== SIGNALS.SIGCHLD) setDisposition(signal, 'ignore');
process.title = 'dino supervisor';
try {
  supervise(JSON.parse(process.env[BRIEF_VARIABLE]!) as Brief);
} catch (error) {
  say(`supervision could not begin: ${messageOf(error)}. The job runs unmanaged.`);
  endProcess({ code: STOPPED_BY_FAULT });
}
