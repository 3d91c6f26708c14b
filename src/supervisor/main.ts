// The supervisor's process. The launcher starts it, and it ends when its lifeline closes.
import { closeSync } from 'node:fs';
import { Socket } from 'node:net';
import { messageOf } from '../errors.js';
import { LinuxHost } from '../linux/host.js';
import { writeLedger } from '../linux/ledger.js';
import { endProcess } from '../linux/process.js';
import { CATCHABLE_SIGNALS, setDisposition, SIGNALS } from '../linux/signals.js';
import { startPolicy } from '../policy/start.js';
import { liveMessages } from '../report/live.js';
import { Summary } from '../report/summary.js';
import { sayTo } from '../stderr.js';
import { BRIEF_VARIABLE, DESCRIPTORS, type Brief } from './brief.js';
import { Supervisor } from './supervisor.js';

// A batch system signals every process of a job, and those signals are meant for the job.
for (const signal of CATCHABLE_SIGNALS) if (signal !== SIGNALS.SIGCHLD) setDisposition(signal, 'ignore');

const { launcher, settings, policyUrl } = JSON.parse(process.env[BRIEF_VARIABLE]!) as Brief;
delete process.env[BRIEF_VARIABLE];
process.title = 'dino supervisor';

const say = sayTo(DESCRIPTORS.messages);
const summary = new Summary(settings);
const live = liveMessages(settings, say);
let isReady = false;
let isLedgerBehind = false;
let supervisor: Supervisor | undefined;

function finish(fault?: unknown): void {
  try {
    supervisor?.stop();
  } catch (error) {
    fault ??= error;
  }
  if (fault !== undefined)
    say(`supervision stopped: ${messageOf(fault)}. The job runs on with its own CPU masks.`);
  if (!settings.quiet) say(...summary.lines());
  endProcess({ code: 0 });
}

/** Once, after all the pins of a plan. */
function updateLedger(): void {
  if (isLedgerBehind) return;
  isLedgerBehind = true;
  queueMicrotask(() => {
    isLedgerBehind = false;
    writeLedger(DESCRIPTORS.ledger, supervisor!.pins.entries());
  });
}

process.on('uncaughtException', finish);
process.on('SIGTERM', () => finish());
new Socket({ fd: DESCRIPTORS.lifeline, writable: false }).on('close', () => finish()).resume();

const policy =
  policyUrl === undefined
    ? undefined
    : startPolicy(policyUrl, settings.policyOptions, (text) => say(...text.trimEnd().split('\n')));
supervisor = new Supervisor(new LinuxHost(launcher, settings), policy, settings, (event) => {
  summary.add(event);
  live(event);
  if (event.type === 'pin' && !settings.dryRun) updateLedger();
  if (event.type === 'interval' && !isReady) {
    isReady = true;
    closeSync(DESCRIPTORS.ready);
  }
});
supervisor.run().catch(finish);
