// What measuring may cost, in the job's time and in dino's own.
//
// After its referenced bits are cleared, a process pays a slow page walk for each small page that it touches again.
// Huge pages cost nothing visible. Each process earns that stall as a fraction of its own run time. dino's reading of the
// memory maps is earned by the job as a whole, so the processes of a large job take turns.
import type { JobProcess, JobThread } from '../../host/job.js';
import { SAMPLE_SECONDS, SAMPLES_PER_BURST, SAMPLING_SHARE } from '../../host/memory.js';
import {
  DECODING_SHARE,
  FIRST_ESTIMATE_CREDIT_SECONDS,
  LEAST_SECONDS_BETWEEN_BURSTS,
  SCAN_SHARE,
  STALL_SHARE,
} from '../tunables.js';

// The costs of probing, measured in a virtual machine, where they are highest.
export const STALL_SECONDS_PER_PAGE = 4e-6;
const SCAN_SECONDS = 400e-6;
const SCAN_SECONDS_PER_MAPPING = 20e-6;
const SCAN_SECONDS_PER_PAGE = 80e-9;

/**
 * Clearing the bits or reading the maps holds the process's mmap lock, for so long for each small page. All its threads
 * that map memory wait meanwhile. Beyond the pause, dino reads the maps only when it must, and clears no bits.
 */
export const LOCK_SECONDS_PER_PAGE = 38e-9;

/** Enough to confirm a change at once. */
const MOST_SAVED_WINDOWS = 3;
const MOST_SAVED_SCAN_SECONDS = 0.5;

export type Estimate = keyof typeof STALL_SHARE;

export const scanSecondsOf = (mappings: number, smallPages: number): number =>
  SCAN_SECONDS + mappings * SCAN_SECONDS_PER_MAPPING + smallPages * SCAN_SECONDS_PER_PAGE;

export class Budget {
  private scanSeconds = MOST_SAVED_SCAN_SECONDS;
  // Kept while a process is idle, so that its debts are too.
  private readonly stallSeconds = new WeakMap<JobProcess, number>();

  earnScans(seconds: number): void {
    this.scanSeconds = Math.min(this.scanSeconds + seconds * SCAN_SHARE, MOST_SAVED_SCAN_SECONDS);
  }

  /** Returns false, and spends nothing, if dino has used up its own time. */
  spendOnScan(seconds: number): boolean {
    if (this.scanSeconds <= 0) return false;
    this.scanSeconds -= seconds;
    return true;
  }

  earnStalls(process: JobProcess, runSeconds: number, estimate: Estimate, windowSeconds: number): void {
    const saved = this.savedBy(process) + runSeconds * STALL_SHARE[estimate];
    this.stallSeconds.set(process, Math.min(saved, MOST_SAVED_WINDOWS * windowSeconds));
  }

  affordsStall(process: JobProcess, seconds: number, estimate: Estimate): boolean {
    return seconds <= this.savedBy(process) + (estimate === 'first' ? FIRST_ESTIMATE_CREDIT_SECONDS : 0);
  }

  spendOnStall(process: JobProcess, seconds: number): void {
    this.stallSeconds.set(process, this.savedBy(process) - seconds);
  }

  private savedBy(process: JobProcess): number {
    return this.stallSeconds.get(process) ?? 0;
  }
}

/** What a burst of samples costs its thread, and what it costs dino. */
const BURST_SECONDS = { thread: SAMPLE_SECONDS * SAMPLES_PER_BURST, dino: 400e-6 };
export const SECONDS_TO_EARN_BURST = BURST_SECONDS.thread / SAMPLING_SHARE;
/** Enough bursts to measure a thread, place it, and find its pages. */
const MOST_SAVED_BURSTS = 20;

/** Why a thread gets a burst: it is new, it has had none for the longest, or it has changed or has pages on the move. */
export type Occasion = 'learning' | 'routine' | 'extra';

/**
 * Routine bursts come in rounds, each of as many threads as dino can afford, so that a change in a large job is soon seen
 * in some. Ranks that wait for each other then lose one burst's time in a round, and not one for each of them.
 */
export class BurstBudget {
  private readonly burstsLeft: Record<Occasion, number> = { learning: Infinity, routine: 0, extra: Infinity };
  private earnedAt = 0;
  private roundAt = 0;
  /** By thread, the run time by which its bursts so far will have been earned. */
  private readonly paidAt = new WeakMap<JobThread, number>();

  earn(now: number, threads: number): void {
    if (threads === 0) return;
    const { burstsLeft } = this;
    const perSecond = Math.max(DECODING_SHARE.least, DECODING_SHARE.each * threads) / BURST_SECONDS.dino;
    const earned = (now - this.earnedAt) * perSecond;
    if (now - this.roundAt >= LEAST_SECONDS_BETWEEN_BURSTS) {
      burstsLeft.routine = (now - this.roundAt) * perSecond;
      this.roundAt = now;
    }
    burstsLeft.extra = Math.min(burstsLeft.extra + earned, MOST_SAVED_BURSTS * threads);
    this.earnedAt = now;
  }

  has(occasion: Occasion): boolean {
    return this.burstsLeft[occasion] >= 1;
  }

  /** Returns false, and spends nothing, if the thread or dino cannot afford it. */
  spend(thread: JobThread, occasion: Occasion): boolean {
    const price = SECONDS_TO_EARN_BURST;
    const paidAt = Math.max(this.paidAt.get(thread) ?? 0, thread.runSeconds) + price;
    if (paidAt > thread.runSeconds + MOST_SAVED_BURSTS * price || !this.has(occasion)) return false;
    this.paidAt.set(thread, paidAt);
    this.burstsLeft[occasion]--;
    return true;
  }
}
