// Where a plugin runs. It is told which to load and answers when that is done, then once for each snapshot.
import { parentPort } from 'node:worker_threads';
import { endWithParent } from '../../host/linux/process.js';
import type { Plan, Policy, PolicyOptions, Snapshot } from '../contract.js';
import { loadPolicy } from '../load.js';
import { validatePlan } from '../validate.js';
import { messageOf, UserError } from '../../util/errors.js';
import { confineForPlugin } from './confine.js';
import { offerOwnPackage } from './own-package.js';

export type Request = { url: string; options: PolicyOptions } | { snapshot: Snapshot };
export type Answer = { plan?: Plan } | { failure: string; isUserError: boolean };

const send = process.send?.bind(process);
const answer = (message: Answer): unknown => (parentPort ? parentPort.postMessage(message) : send!(message));
const fail = (error: unknown): unknown =>
  answer({ failure: messageOf(error), isUserError: error instanceof UserError });

if (!parentPort) {
  confineForPlugin();
  endWithParent();
  // The plugin's output avoids descriptor 2, which gets Node's long report of a crash.
  Object.defineProperty(process, 'stderr', { value: process.stdout });
  process.on('uncaughtException', fail);
}
offerOwnPackage();

let policy: Policy;

async function serve(request: Request): Promise<Answer> {
  if ('url' in request) {
    policy = await loadPolicy(request.url, request.options);
    return {};
  }
  // The plugin can change its copy of the snapshot, so this check is repeated on the other side.
  return { plan: validatePlan(policy.decide(request.snapshot), request.snapshot) };
}

(parentPort ?? process).on('message', (request: Request) => void serve(request).then(answer).catch(fail));
