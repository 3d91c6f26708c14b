import { packageFile } from '../../util/paths.js';
import type { Say } from '../../util/stderr.js';
import type { PolicyOptions } from '../contract.js';
import type { Decider } from '../decider.js';
import { IsolatedPolicy } from './isolated.js';
import { loadPolicy } from '../load.js';
import { validatePlan } from '../validate.js';
import { inProcess } from './runners.js';

/** Every plugin has the same loader and checks. The built-in ones are only spared the cost of a process. */
export function startPolicy(url: string, options: PolicyOptions, say: Say, startRunner = inProcess): Decider {
  if (!url.startsWith(packageFile('dist/plugins/').href))
    return new IsolatedPolicy(url, options, say, startRunner);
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
