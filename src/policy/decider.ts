import type { Plan, Snapshot } from './contract.js';

/** A running policy. Its plans are valid, and it rejects if the plugin is at fault. */
export interface Decider {
  /** Rejects with a UserError if the options are wrong. */
  readonly loaded: Promise<unknown>;
  readonly isBuiltIn: boolean;
  decide(snapshot: Snapshot): Promise<Plan>;
  close(): void;
}
