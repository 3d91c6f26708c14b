import type { Placement } from '../../host/shares/placement.js';
import type { Settings } from './options.js';

/** What the user asked for. It may be sent to other hosts. */
export interface JobOptions {
  readonly settings: Settings;
  /** Undefined for the policy `none`. */
  readonly policyUrl: string | undefined;
  /** What the file of `--placement` holds. */
  readonly placement?: Placement;
  /** The job's command line, or its name. */
  readonly label: string;
}
