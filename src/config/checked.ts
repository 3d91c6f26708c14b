import { UserError } from '../util/errors.js';
import type { GivenFlags } from './layer.js';
import { loadConfiguration, type Configuration } from './load.js';

/** Only the plugin knows its options, so it is loaded once before the job if any are given. */
async function checkPolicyOptions({ settings, origins, policyUrl }: Configuration): Promise<void> {
  if (policyUrl === undefined || Object.keys(settings.policyOptions).length === 0) return;
  const { startPolicy } = await import('../policy/start.js');
  const policy = startPolicy(policyUrl, settings.policyOptions, () => {});
  try {
    await policy.loaded;
  } catch (error) {
    // A broken plugin is no reason to hold back the job. The supervisor will report it.
    if (error instanceof UserError) throw new UserError(`${origins.policyOptions}: ${error.message}`);
  } finally {
    policy.close();
  }
}

/** The configuration of a command that will run the policy. */
export async function loadChecked(flags: GivenFlags): Promise<Configuration> {
  const configuration = await loadConfiguration(flags);
  await checkPolicyOptions(configuration);
  return configuration;
}
