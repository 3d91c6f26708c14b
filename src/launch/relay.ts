// Passes signals on so that each reaches the job exactly once.
//
// The job shares dino's process group, so Ctrl-C and `kill -- -GROUP` reach it directly, while `kill PID` reaches
// only dino. A signal does not say which way it was sent. So a witness, a helper that blocks every signal, sits
// in the same group: what is pending on it went to the job as well, and the rest is forwarded. That also holds
// when SLURM or systemd signals each process of a cgroup in turn.
import { readStat } from '../host/linux/procfs.js';
import {
  CATCHABLE_SIGNALS,
  hasSignal,
  pendingSignals,
  raiseUncaught,
  sendSignal,
  SIGNALS,
  type SignalSet,
} from '../host/linux/signals.js';
import type { Helpers } from './helpers.js';
import { hasSplitGroup, lendTerminal, reclaimTerminal } from './terminal.js';

// A handler for these would turn a real fault of dino's into an endless loop.
const FAULTS = [SIGNALS.SIGSEGV, SIGNALS.SIGBUS, SIGNALS.SIGFPE, SIGNALS.SIGILL];
export const RELAYED_SIGNALS = CATCHABLE_SIGNALS.filter(
  (signal) => signal !== SIGNALS.SIGCHLD && !FAULTS.includes(signal),
);

const JOB_CONTROL = [SIGNALS.SIGTSTP, SIGNALS.SIGTTIN, SIGNALS.SIGTTOU, SIGNALS.SIGCONT];
// Time for a sender that goes from process to process to reach the witness.
const GRACE_MS = 25;
const CHECK_MS = 1000;

/** Of stops and continues only the last counts, because each wipes the others from the witness. */
function withoutCancelled(signals: readonly number[]): number[] {
  const last = signals.findLastIndex((signal) => JOB_CONTROL.includes(signal));
  return signals.filter((signal, index) => index === last || !JOB_CONTROL.includes(signal));
}

export class SignalRelay {
  private job!: number;
  private witness: number | undefined;
  private received: number[] = [];
  private witnessed: SignalSet = 0n;
  private grace: NodeJS.Timeout | undefined;
  private readonly check: NodeJS.Timeout;
  private resumedAfterStop = false;

  /** It is made before the job, and `attach`ed to that. */
  constructor(private readonly helpers: Helpers) {
    this.collectFromWitness();
    this.check = setInterval(() => {
      lendTerminal(this.job);
      // A signal sent to the witness but not to dino must not be held against a later one.
      if (!this.grace && !this.isWitnessClear) this.settle();
    }, CHECK_MS);
  }

  attach(job: number): void {
    this.job = job;
    // What the witness has by now may have been sent before there was a job to get it.
    this.collectFromWitness();
    this.witnessed = 0n;
  }

  receive(signal: number): void {
    this.received.push(signal);
    this.grace ??= setTimeout(() => this.settle(), GRACE_MS);
  }

  /** Stops dino as the job has stopped, so that the caller's shell sees it. Returns when dino is continued. */
  stopLikeJob(signal: number): void {
    if ((signal === SIGNALS.SIGTTIN || signal === SIGNALS.SIGTTOU) && lendTerminal(this.job)) return;
    // If only the job is continued or killed, nothing else would wake dino. It repeats, in case it came too early.
    const waker = this.helpers.start(
      `while read -r s </proc/${this.job}/stat && case \${s##*) } in [Tt]*) ;; *) false ;; esac; do sleep 0.2; done
       while kill -CONT ${process.pid}; do sleep 0.2; done`,
    );
    if (waker === undefined) return;
    raiseUncaught(signal);
    this.helpers.stop(waker);
    this.received = this.received.filter((received) => !JOB_CONTROL.includes(received));
    this.resumedAfterStop = true;
  }

  close(): void {
    clearInterval(this.check);
    clearTimeout(this.grace);
    reclaimTerminal(this.job);
  }

  private get isWitnessClear(): boolean {
    return this.helpers.isRunning(this.witness) && pendingSignals(this.witness) === 0n;
  }

  /** A pending signal cannot be cleared from outside, so a witness that has one is replaced. */
  private collectFromWitness(): void {
    if (this.isWitnessClear) return;
    const old = this.helpers.isRunning(this.witness) ? this.witness : undefined;
    this.witness = this.helpers.start('read -r _');
    if (old === undefined) return;
    this.witnessed |= pendingSignals(old);
    this.helpers.stop(old);
  }

  private settle(): void {
    this.collectFromWitness();
    // Waits once more, until dino too has heard all that the old witness had.
    this.grace = setTimeout(() => {
      this.grace = undefined;
      const late = this.helpers.isRunning(this.witness) ? pendingSignals(this.witness) : 0n;
      for (const signal of withoutCancelled(this.received.splice(0)))
        this.deliver(signal, hasSignal(this.witnessed | late, signal));
      this.witnessed = 0n;
      if (late !== 0n) this.settle();
    }, 1);
  }

  private deliver(signal: number, sentToGroup: boolean): void {
    if (signal === SIGNALS.SIGCONT && this.resumedAfterStop) {
      this.resumedAfterStop = false;
      if (readStat(this.job)?.state !== 'T') return;
    }
    if (!sentToGroup) return void sendSignal(this.job, signal);
    if (hasSplitGroup(this.job)) sendSignal(-this.job, signal);
  }
}
