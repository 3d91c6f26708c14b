import { packageFile } from '../util/paths.js';
import type { Say } from '../util/stderr.js';
import type { Plan, PolicyOptions, Snapshot } from './contract.js';
import { IsolatedPolicy } from './isolated.js';
import { loadPolicy } from './load.js';
import { validatePlan } from './validate.js';

/** A running policy. Its plans are valid, and it rejects if the plugin is at fault. */
export interface Decider {
  /** Rejects with a UserError if the options are wrong. */
  readonly loaded: Promise<unknown>;
  readonly isBuiltIn: boolean;
  decide(snapshot: Snapshot): Promise<Plan>;
  close(): void;
}

/** Every plugin has the same loader and checks. The built-in ones are only spared the cost of a thread. */
export function startPolicy(url: string, options: PolicyOptions, say: Say): Decider {
  if (!url.startsWith(packageFile('dist/plugins/').href)) return new IsolatedPolicy(url, options, say);
  const loaded = loadPolicy(url, options);
  // The next decision reports it.
  loaded.catch(() => {});
  return {
    loaded,
    isBuiltIn: true,
    decide: async (snapshot) => validatePlan((await loaded).decide(snapshot), snapshot),
    close: () => {},
  };
}
