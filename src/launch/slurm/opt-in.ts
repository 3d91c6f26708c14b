// How a job asks the site's hooks for dino, and what the site lets it have.
import { layerFromFlags } from '../config/layer.js';
import { loadConfiguration } from '../config/load.js';
import { parsePlainFlags } from '../config/plain-flags.js';
import { tidyArguments } from '../config/tidy-arguments.js';
import { SITE_DIRECTORY, usualPlaces, type Places } from '../config/places.js';
import type { SiteRules } from '../config/site.js';
import { UserError } from '../../util/errors.js';
import type { JobOptions } from '../../core/settings/job-options.js';

type Flags = Readonly<Record<string, string | boolean>>;

/** Undefined for a comment that is not meant for dino. It is only ever split at blanks: no shell sees it. */
export function parseComment(comment: string): Flags | undefined {
  if (!/^dino(\s|$)/.test(comment)) return undefined;
  const flags = parsePlainFlags(tidyArguments(comment.trim().split(/\s+/).slice(1)));
  if (flags) return flags;
  throw new UserError(
    `The job's comment begins with "dino", so the rest must be flags of "dino run", each once and without quotes, as in: dino --policy di-migrate. It is: ${comment.slice(0, 200)}`,
  );
}

function checkAllowed(policy: string, { allowedPolicies, partitions }: SiteRules, partition = ''): void {
  // Any job may decline the site's default.
  const allowed = new Set([...allowedPolicies, partitions.get(partition) ?? 'none', 'none']);
  if (!allowed.has(policy))
    throw new UserError(
      `This site does not allow the policy "${policy}". Choose one of: ${[...allowed].join(', ')}.`,
    );
}

function checkBounds(flags: Flags, { commentFlags, minIntervalSeconds }: SiteRules): void {
  const refused = Object.keys(flags).find((name) => !commentFlags.includes(name));
  if (refused !== undefined) {
    const allowed = commentFlags.map((name) => `--${name}`).join(', ') || 'no flags';
    throw new UserError(
      `This site does not allow --${refused} in a comment. It allows ${allowed}. For others, use: srun dino run FLAGS -- ./app`,
    );
  }
  const interval = layerFromFlags(flags).interval?.value as number | undefined;
  if (interval !== undefined && interval < minIntervalSeconds)
    throw new UserError(`This site allows no --interval under ${minIntervalSeconds} s in a comment.`);
}

async function configure(
  flags: Flags,
  places: Places,
  partition: string | undefined,
  label: string,
): Promise<JobOptions> {
  // The policy is judged before it is looked for, so that a name from the user never becomes a path.
  const choose = (policy: string, isUsers: boolean, site: SiteRules): string => {
    if (isUsers) checkAllowed(policy, site, partition);
    return isUsers ? policy : (site.partitions.get(partition ?? '') ?? policy);
  };
  const { settings, policyUrl } = await loadConfiguration(flags, places, choose);
  return { settings, policyUrl, label };
}

/** Reads the site's file and nothing else. Undefined if neither the comment nor the partition asks for dino. */
export async function optionsFromComment(
  comment: string,
  partition: string | undefined,
  label: string,
  siteDirectory = SITE_DIRECTORY,
): Promise<JobOptions | undefined> {
  const places = { workingDirectory: undefined, environment: {}, siteDirectory };
  const flags = parseComment(comment);
  const { site } = await loadConfiguration({}, places);
  if (!flags && !site.partitions.has(partition ?? '')) return undefined;
  checkBounds(flags ?? {}, site);
  return configure(flags ?? {}, places, partition, label);
}

/** Inside the job, where the user's variables and files apply as they do to `dino run`. */
export const optionsFromVariables = (label: string): Promise<JobOptions> =>
  configure({}, usualPlaces(), process.env.SLURM_JOB_PARTITION, label);
