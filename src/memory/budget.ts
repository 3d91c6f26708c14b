// What measuring may cost, in the job's time and in dino's own.
//
// After its referenced bits are cleared, a process pays a slow page walk for each small page that it touches again.
// Huge pages cost nothing visible. Each process earns that stall as a share of its own run time. dino's reading of the
// memory maps is earned by the job as a whole, so the processes of a large job take turns.
import type { JobProcess } from '../host/host.js';

// These four were measured in a virtual machine, where they are dearest.
export const STALL_SECONDS_PER_PAGE = 4e-6;
const SCAN_SECONDS = 400e-6;
const SCAN_SECONDS_PER_MAPPING = 20e-6;
const SCAN_SECONDS_PER_PAGE = 80e-9;

/** Of a process's run time. Nothing can be placed without a first estimate, so that gets more of the job's 1%. */
export const STALL_SHARE = { first: 0.006, later: 0.004 };
/** Lent for a first estimate, and paid back before any later window. */
const FIRST_ESTIMATE_CREDIT_SECONDS = 1;
/** Enough to confirm a change at once. */
const MOST_SAVED_WINDOWS = 3;
/** Of one core. */
const SCAN_SHARE = 0.002;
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
