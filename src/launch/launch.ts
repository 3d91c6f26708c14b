import { messageOf } from '../util/errors.js';
import { mark } from '../host/linux/process-lock.js';
import {
  becomeSubreaper,
  endProcess,
  nextChildChange,
  shedStartUpCode,
  sleepUntilSignal,
  waitUntil,
  type Ending,
} from '../host/linux/process.js';
import { exemptFromBalancing } from '../host/linux/balancing.js';
import { hasSeccompFilter } from '../host/linux/seccomp.js';
import { onSignals, setDisposition, SIGNALS } from '../host/linux/signals.js';
import { hasSeveralNodes } from '../host/linux/sysfs.js';
import { recordNothing } from '../output/recording/file.js';
import { say } from '../util/stderr.js';
import { STOPPED_BY_FAULT, type SupervisorConfig } from './session/supervisor-config.js';
import { asksExemption, exemptJob } from './exemption.js';
import { Helpers } from './helpers.js';
import type { Inheritance } from './inheritance.js';
import { RELAYED_SIGNALS, SignalRelay } from './relay.js';
import { dropJobDescriptors, exitCodeOf, startJob } from './start-job.js';
import { startSupervisor, SUMMARY_WAIT_MS, type SupervisorProcess } from './supervisor-process.js';

// A job that is over by then does not wait for the supervisor to start up and say so.
const TOO_SHORT_MS = 50;
// Node's own last start-up work, a collection, comes after 8 s.
const SETTLED_MS = 15_000;
// Many programs start their threads within this time. A signal, as at the job's end, cuts the wait short.
const STAND_BACK_MS = 250;

const describe = (ending: Ending): string =>
  'code' in ending ? `exit code ${ending.code}` : `signal ${ending.signal}`;

/** The job's parent. It only passes signals on, reaps, and ends as the job ended. */
class Wrapper {
  private readonly helpers = new Helpers();
  private supervisor: SupervisorProcess | undefined;
  private job: { pid: number; startedAt: number; relay: SignalRelay } | undefined;
  private ending: Ending | undefined;
  private wasTooShort = false;
  // Held until the end, because a write to a full pipe would block the signals.
  private readonly lastWords: string[] = [];

  constructor(private readonly config: SupervisorConfig) {}

  start(given: Inheritance): void {
    becomeSubreaper();
    if (asksExemption(this.config.settings)) this.lastWords.push(...exemptJob());
    // The kernel deals the CPUs to the job's first threads once, and passes over any on which something is running.
    // So do all the work before the job starts, and wait for the supervisor.
    const relay = new SignalRelay(this.helpers);
    setTimeout(shedStartUpCode, SETTLED_MS);
    const isNuma = hasSeveralNodes();
    try {
      mark(process.pid);
      this.supervisor = startSupervisor(this.config);
      // A recording also shows which thread first touches the job's memory.
      if (isNuma || this.config.recording) this.supervisor.waitUntilReady();
    } catch (error) {
      this.lastWords.push(`the supervisor could not start (${messageOf(error)}); the job ran unmanaged`);
    }

    onSignals([...RELAYED_SIGNALS, SIGNALS.SIGCHLD], (signal) => {
      if (signal === SIGNALS.SIGCHLD) this.reap();
      else if (!this.ending) this.job?.relay.receive(signal);
    });
    const noteFault = (error: unknown): void =>
      void this.lastWords.push(`fault in the wrapper: ${messageOf(error)}`);
    const startedAt = performance.now();
    let pid: number;
    try {
      pid = startJob(given);
    } catch (error) {
      this.lastWords.push(messageOf(error));
      this.end({ code: exitCodeOf(error) });
    }
    // A fault from here on must not reach the caller, which would start the job a second time.
    try {
      this.job = { pid, startedAt, relay };
      dropJobDescriptors(given);
      relay.attach(pid);
      if (isNuma) {
        sleepUntilSignal(STAND_BACK_MS);
        // Spares the kernel moving the wrapper's pages. Under a filter it needs a trial, whose process would itself
        // push the job's threads about.
        if (!hasSeccompFilter()) exemptFromBalancing();
      }
    } catch (error) {
      noteFault(error);
    }
    process.on('uncaughtException', noteFault);
  }

  private reap(): void {
    for (let change; (change = nextChildChange());) {
      const isJob = change.pid === this.job?.pid && !this.ending;
      if ('stoppedBy' in change) {
        if (isJob) this.job!.relay.stopLikeJob(change.stoppedBy);
      } else if (isJob) this.onJobEnd(change.ended);
      else if (change.pid === this.supervisor?.pid) this.onSupervisorEnd(change.ended);
      else this.helpers.reaped(change.pid);
    }
    // Its own children are reaped first, so that dino leaves nothing behind.
    if (this.ending && !this.supervisor && this.helpers.count === 0) this.end(this.ending);
  }

  private onJobEnd(ending: Ending): void {
    this.ending = ending;
    setTimeout(() => this.end(ending), SUMMARY_WAIT_MS);
    this.job!.relay.close();
    this.helpers.stopAll();
    if (!this.supervisor) return;
    if (performance.now() - this.job!.startedAt > TOO_SHORT_MS) return this.supervisor.dismiss(ending);
    this.supervisor.kill();
    this.wasTooShort = true;
    if (!this.config.settings.quiet)
      this.lastWords.push('the job ended before anything could be measured; nothing was changed');
  }

  private onSupervisorEnd(ending: Ending): void {
    const supervisor = this.supervisor!;
    this.supervisor = undefined;
    supervisor.reaped(ending);
    const hasTold = 'code' in ending && [0, STOPPED_BY_FAULT].includes(ending.code);
    if (supervisor.failure || !(hasTold || this.ending))
      this.lastWords.push(
        `the supervisor ${supervisor.failure ?? `ended early (${describe(ending)})`}; the job ran on unmanaged`,
      );
  }

  private end(ending: Ending): never {
    if (this.supervisor) {
      this.supervisor.kill();
      this.supervisor.undoPins();
      if (this.job && !this.wasTooShort)
        this.lastWords.push(
          `the supervisor ${this.supervisor.failure ?? 'did not answer'}, so there is no summary`,
        );
    }
    if (this.wasTooShort || !this.job) recordNothing(this.config, ending);
    // Neither a full pipe nor a terminal that stops background writers may hold up the exit.
    setDisposition(SIGNALS.SIGTTOU, 'ignore');
    if (waitUntil('writable', 2, 0)) say(...this.lastWords);
    endProcess(ending);
  }
}

/** Starts the job, and ends this process as the job ends. */
export function launch(
  given: Inheritance,
  options: Omit<SupervisorConfig, 'job'>,
  startsRanks: boolean,
): Promise<never> {
  new Wrapper({ ...options, job: { kind: 'launched', wrapper: process.pid, startsRanks } }).start(given);
  return new Promise(() => {});
}
