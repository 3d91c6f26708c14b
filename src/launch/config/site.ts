import * as v from 'valibot';
import { UserError } from '../../util/errors.js';
import { BUILT_IN_POLICIES } from '../../policy/resolve.js';
import { suggestOrList } from '../../util/suggest.js';
import { nameOf, OPTION_KEYS } from '../../core/settings/options.js';
import { listOf, oneOf, onOrOff, path, seconds } from '../../core/settings/kinds.js';

/** The `slurm` section of the site's file. */
export interface SiteRules {
  readonly allowedPolicies: readonly string[];
  /** The policy for every job of a partition. */
  readonly partitions: ReadonlyMap<string, string>;
  /** The administrator's promise that dino is at this path on every host. */
  readonly onEveryNode: boolean;
  /** What a job's comment may set. Its supervisor runs outside the job's limits. */
  readonly commentFlags: readonly string[];
  readonly minIntervalSeconds: number;
}

const FLAGS = [...OPTION_KEYS.map(nameOf), 'profile'];

export const DEFAULT_RULES: SiteRules = {
  allowedPolicies: BUILT_IN_POLICIES,
  partitions: new Map(),
  onEveryNode: false,
  // None of these lets a job write files or spend more CPU time outside its limits.
  commentFlags: ['policy', 'profile', 'quiet', 'verbose', 'dry-run', 'interval'],
  minIntervalSeconds: 1,
};

const policy = path('POLICY', 'a policy');
const KEYS = {
  'allowed-policies': { schema: listOf(policy, 1000).schema, example: '[dino, di-migrate]' },
  partitions: {
    schema: v.pipe(
      v.unknown(),
      v.check((value) => !Array.isArray(value)),
      v.record(v.string(), policy.schema),
    ),
    example: '{ batch: dino }',
  },
  'on-every-node': { schema: onOrOff.schema, example: 'true' },
  'comment-flags': { schema: listOf(oneOf(...FLAGS), 100).schema, example: '[policy, profile, quiet]' },
  'min-interval': { schema: seconds(0, 3600).schema, example: '1' },
};

export function parseSiteRules(section: Readonly<Record<string, unknown>>, file: string): SiteRules {
  const unknown = Object.keys(section).find((key) => !Object.hasOwn(KEYS, key));
  if (unknown !== undefined)
    throw new UserError(
      `${file}: slurm: unknown key "${unknown}".${suggestOrList(unknown, Object.keys(KEYS))}`,
    );

  function read<K extends keyof typeof KEYS>(key: K): v.InferOutput<(typeof KEYS)[K]['schema']> | undefined {
    if (section[key] === undefined || section[key] === null) return undefined;
    const result = v.safeParse(KEYS[key].schema, section[key]);
    if (result.success) return result.output;
    throw new UserError(
      `${file}: slurm: ${key} is ${JSON.stringify(section[key])}, but must be like ${KEYS[key].example}.`,
    );
  }
  return {
    allowedPolicies: read('allowed-policies') ?? DEFAULT_RULES.allowedPolicies,
    partitions: new Map(Object.entries(read('partitions') ?? {})),
    onEveryNode: read('on-every-node') ?? false,
    commentFlags: read('comment-flags') ?? DEFAULT_RULES.commentFlags,
    minIntervalSeconds: read('min-interval') ?? DEFAULT_RULES.minIntervalSeconds,
  };
}
