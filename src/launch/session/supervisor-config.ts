import type { JobOptions } from '../../core/settings/job-options.js';
import type { Search } from '../../host/linux/scopes/search.js';
import type { Offer } from '../../host/linux/scopes/group-allocation.js';

/** How a supervisor finds its job. */
export type Job =
  /** `startsRanks` is for a job whose command is mpirun. */
  | { readonly kind: 'launched'; readonly wrapper: number; readonly startsRanks: boolean }
  /** Ranks hand themselves over through its socket. */
  | { readonly kind: 'ranks' }
  | { readonly kind: 'process'; readonly pid: number; readonly offer: Offer }
  /** `waits` is for a job that may have no process yet, or none between its steps. */
  | { readonly kind: 'found'; readonly search: Search; readonly waits: boolean };

/** What a supervisor is told as it starts. */
export interface SupervisorConfig extends JobOptions {
  readonly job: Job;
  /** The empty file that has been made for its recording. Without one, it makes a file that is named for its host. */
  readonly recording?: string;
  /** Set for a supervisor outside its job's limits, which its owner must not be able to debug. */
  readonly isClosedToOwner?: boolean;
  /** From a hook, which has nowhere to say them. */
  readonly warnings?: readonly string[];
  /** For the summary: what dino did as it started the job. */
  readonly notes?: readonly string[];
  /** Who is told what it did: by default, whoever reads the job's stderr. */
  readonly audience?:
    | { readonly kind: 'file'; readonly path: string }
    | { readonly kind: 'task'; readonly pid: number }
    | { readonly kind: 'terminal' };
}

export const CONFIG_VARIABLE = '__dino_config';

export const DESCRIPTORS = {
  /** A pipe that closes when the supervisor's parent has died, or has written how the job ended. */
  lifeline: 0,
  /** The job's stderr. */
  messages: 3,
  /** A pipe that the supervisor closes once it is watching. */
  ready: 4,
  /** Where the supervisor keeps a copy of its pins. */
  undoLog: 5,
  /** The socket that ranks join. Their supervisor has no parent, and so none of the pipes and no undo log. */
  listener: 6,
};

/** How often a supervisor shows its parent that it runs. */
export const PULSE_SECONDS = 1;

/** The size of Node's thread pool, on which pages are moved. */
export const THREAD_POOL_SIZE = 8;

/** The exit code of a supervisor that has reported a fault of its own. */
export const STOPPED_BY_FAULT = 70;

const MAX_LABEL_LENGTH = 200;

export const labelOf = (args: readonly (string | Buffer)[]): string =>
  args.join(' ').slice(0, MAX_LABEL_LENGTH);

/** One word that any shell leaves as it is. */
export const toToken = (options: JobOptions): string =>
  Buffer.from(JSON.stringify(options)).toString('base64url');
export const fromToken = (token: string): JobOptions =>
  JSON.parse(Buffer.from(token, 'base64url').toString()) as JobOptions;
