import { closeSync, readSync } from 'node:fs';
import { fileURLToPath } from 'node:url';
import type { GivenFlags } from './layer.js';
import { loadConfiguration, type Configuration } from './load.js';
import { createPipe, waitUntil } from '../../host/linux/process.js';
import { spawnOrphan } from '../../host/linux/spawn.js';
import { UserError } from '../../util/errors.js';
import { packageFile } from '../../util/paths.js';
import { ownVariables } from '../../util/saved-environment.js';
import { CHECK } from '../../policy/isolation/check-terms.js';
import { nodeFlags } from '../../policy/isolation/confine.js';

const MOST_ANSWER_BYTES = 4096;

/** Only the plugin knows its options. It is loaded in a process of its own, which has none of the job's descriptors. */
function findMistake(url: string, options: object): string {
  const { readEnd, writeEnd } = createPipe();
  try {
    try {
      const script = fileURLToPath(packageFile('dist/policy-check.js'));
      spawnOrphan({
        args: [process.execPath, ...nodeFlags(), script, url, JSON.stringify(options)],
        environment: ownVariables(),
        redirect: [[CHECK.answer, writeEnd]],
      });
    } finally {
      closeSync(writeEnd);
    }
    if (!waitUntil('readable', readEnd, 1000 * CHECK.seconds)) return '';
    const answer = Buffer.alloc(MOST_ANSWER_BYTES);
    return answer.toString('utf8', 0, readSync(readEnd, answer)).trim();
  } finally {
    closeSync(readEnd);
  }
}

/** The configuration of a command that will run the policy. */
export async function loadChecked(flags: GivenFlags): Promise<Configuration> {
  const configuration = await loadConfiguration(flags);
  const { settings, origins, policyUrl } = configuration;
  const hasOptions = policyUrl !== undefined && Object.keys(settings.policyOptions).length > 0;
  const mistake = hasOptions && findMistake(policyUrl, settings.policyOptions);
  if (mistake) throw new UserError(`${origins.policyOptions}: ${mistake}`);
  return configuration;
}
