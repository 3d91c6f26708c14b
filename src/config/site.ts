import * as v from 'valibot';
import { UserError } from '../util/errors.js';
import { BUILT_IN_POLICIES } from '../policy/resolve.js';
import { didYouMean } from '../util/suggest.js';
import { listOf, onOrOff, word } from './kinds.js';

/** The `slurm` section of the site's file. */
export interface SiteRules {
  readonly allowedPolicies: readonly string[];
  /** The policy for every job of a partition. */
  readonly partitions: ReadonlyMap<string, string>;
  /** The administrator's word that dino is at this path on every node. */
  readonly onEveryNode: boolean;
}

export const DEFAULT_RULES: SiteRules = {
  allowedPolicies: BUILT_IN_POLICIES,
  partitions: new Map(),
  onEveryNode: false,
};

const policy = word('POLICY', 'a policy');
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
};

export function parseSiteRules(section: Readonly<Record<string, unknown>>, path: string): SiteRules {
  const unknown = Object.keys(section).find((key) => !Object.hasOwn(KEYS, key));
  if (unknown !== undefined)
    throw new UserError(
      `${path}: slurm: unknown key "${unknown}". ${didYouMean(unknown, Object.keys(KEYS))}`,
    );

  function read<K extends keyof typeof KEYS>(key: K): v.InferOutput<(typeof KEYS)[K]['schema']> | undefined {
    if (section[key] === undefined || section[key] === null) return undefined;
    const result = v.safeParse(KEYS[key].schema, section[key]);
    if (result.success) return result.output;
    throw new UserError(
      `${path}: slurm: ${key} is ${JSON.stringify(section[key])}, but must be like ${KEYS[key].example}.`,
    );
  }
  return {
    allowedPolicies: read('allowed-policies') ?? DEFAULT_RULES.allowedPolicies,
    partitions: new Map(Object.entries(read('partitions') ?? {})),
    onEveryNode: read('on-every-node') ?? false,
  };
}
