import { loadConfiguration } from '../config/load.js';
import { checkPolicyOptions } from '../config/policy-options.js';
import { UserError } from '../errors.js';
import { say } from '../stderr.js';
import { restoreDispositions } from './early-signals.js';
import { readInheritance } from './inheritance.js';
import { launch } from './launch.js';

export type Flags = Readonly<Record<string, unknown>>;

/** `dino run`. It throws only before the job has started. `parseFlags` gives undefined if it has shown help. */
export async function runJob(parseFlags: () => Promise<Flags | undefined>): Promise<void> {
  const given = readInheritance();
  restoreDispositions(given);

  const flags = await parseFlags();
  if (!flags) return;
  if (given.command.length === 0) {
    throw new UserError(
      'There is no job to run. Put its command after "--", as in: dino run -- mpirun -n 4 ./app',
    );
  }
  const configuration = await loadConfiguration(flags);
  await checkPolicyOptions(configuration);
  say(...configuration.warnings);
  await launch(given, { settings: configuration.settings, policyUrl: configuration.policyUrl });
}
