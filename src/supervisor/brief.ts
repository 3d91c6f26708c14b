import type { Settings } from '../config/options.js';

/** What the launcher tells the supervisor process. */
export interface Brief {
  readonly launcher: number;
  readonly settings: Settings;
  /** Undefined for the policy `none`. */
  readonly policyUrl: string | undefined;
}

export const BRIEF_VARIABLE = '__dino_brief';

export const DESCRIPTORS = {
  /** A pipe that closes when the job has ended or the launcher has died. */
  lifeline: 0,
  /** The job's stderr. */
  messages: 3,
  /** A pipe that the supervisor closes once it is watching. */
  ready: 4,
  /** Where the supervisor keeps a copy of its pins. */
  ledger: 5,
};

/** The exit code of a supervisor that has reported a fault of its own. */
export const STOPPED_BY_FAULT = 70;
