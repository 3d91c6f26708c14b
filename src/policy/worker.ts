// The thread that a plugin runs in. It answers once when the plugin is loaded, then once for each snapshot.
import { parentPort, workerData } from 'node:worker_threads';
import { messageOf, UserError } from '../util/errors.js';
import type { Plan, PolicyOptions, Snapshot } from './contract.js';
import { loadPolicy } from './load.js';
import { offerOwnPackage } from './own-package.js';
import { validatePlan } from './validate.js';

export type Answer = { plan?: Plan } | { failure: string; isUserError: boolean };

const port = parentPort!;
const answer = (message: Answer): void => port.postMessage(message);
const fail = (error: unknown): void =>
  answer({ failure: messageOf(error), isUserError: error instanceof UserError });

try {
  const { url, options } = workerData as { url: string; options: PolicyOptions };
  offerOwnPackage();
  const policy = await loadPolicy(url, options);
  port.on('message', (snapshot: Snapshot) => {
    try {
      // The plugin can change its copy of the snapshot, so this check is repeated on the other side.
      answer({ plan: validatePlan(policy.decide(snapshot), snapshot) });
    } catch (error) {
      fail(error);
    }
  });
  answer({});
} catch (error) {
  fail(error);
}
