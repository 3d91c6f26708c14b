import { dirname, resolve } from 'node:path';
import { UserError } from '../../util/errors.js';
import { resolvePolicy } from '../../policy/resolve.js';
import { resolveKeepingSlash } from '../../util/paths.js';
import { suggestOrList } from '../../util/suggest.js';
import type { ConfigFile } from './file.js';
import {
  layerFromEnvironment,
  layerFromFlags,
  PROFILE_VARIABLE,
  warnOfUnknownVariables,
  type GivenFlags,
  type Layer,
  type Setting,
} from './layer.js';
import {
  DEFAULTS,
  OPTION_KEYS,
  PLACEMENTS,
  type OptionKey,
  type Settings,
} from '../../core/settings/options.js';
import { usualPlaces, type Places } from './places.js';
import { findConfigFiles } from './search.js';
import { DEFAULT_RULES, type SiteRules } from './site.js';

export interface Configuration {
  readonly settings: Settings;
  readonly origins: Readonly<Record<OptionKey, string>>;
  /** Undefined for the policy `none`. */
  readonly policyUrl: string | undefined;
  readonly profile: string | undefined;
  readonly site: SiteRules;
  readonly files: readonly string[];
  readonly warnings: readonly string[];
}

function profileLayers(profile: string | undefined, files: readonly ConfigFile[]): Layer[] {
  if (profile === undefined) return [];
  const layers = files.flatMap((file) => file.profiles.get(profile) ?? []);
  if (layers.length > 0) return layers;
  const names = files.flatMap((file) => [...file.profiles.keys()]);
  const remedy =
    names.length > 0
      ? suggestOrList(profile, names)
      : ' Define it under "profiles" ("dino init config" shows how).';
  throw new UserError(`No config file has a profile "${profile}".${remedy}`);
}

/** Options written for one policy mean nothing to another, so choosing a policy hides those of weaker layers. */
function layersForPolicyOptions(layers: readonly Layer[]): Layer[] {
  const chosen = layers.find((layer) => layer.policy)?.policy?.value;
  const other = layers.findIndex((layer) => layer.policy && layer.policy.value !== chosen);
  return layers.slice(0, other < 0 ? undefined : other);
}

function effective(key: OptionKey, layers: readonly Layer[]): Setting {
  const byDefault = { value: DEFAULTS[key], origin: 'default' };
  if (key !== 'policyOptions') return layers.find((layer) => layer[key])?.[key] ?? byDefault;
  const parts = layersForPolicyOptions(layers).flatMap((layer) => layer.policyOptions ?? []);
  if (parts.length === 0) return byDefault;
  const value = Object.assign({}, ...parts.map((part) => part.value).reverse()) as unknown;
  return { value, origin: parts.map((part) => part.origin).join('; ') };
}

function siteRules(files: readonly ConfigFile[], { siteDirectory }: Places): SiteRules {
  const { path, slurm } = files.find((file) => file.slurm) ?? {};
  if (path === undefined || dirname(path) === siteDirectory) return slurm ?? DEFAULT_RULES;
  throw new UserError(
    `${path}: the key "slurm" is the administrator's. Move it to ${siteDirectory}/config.yaml.`,
  );
}

/** Has the last word on the policy. `isUsers` is false if that comes from the site's file or is the default. */
export type ChoosePolicy = (policy: string, isUsers: boolean, site: SiteRules) => string;

/** Flags win over variables, then the chosen profile, then the project's, the user's and the site's file. */
export async function loadConfiguration(
  flags: GivenFlags,
  places = usualPlaces(),
  choosePolicy: ChoosePolicy = (policy) => policy,
): Promise<Configuration> {
  const given = [layerFromFlags(flags), layerFromEnvironment(places.environment)];
  const { files, warnings } = await findConfigFiles(places);
  warnings.push(...warnOfUnknownVariables(places.environment));
  const profile =
    (flags.profile as string | undefined) ||
    places.environment[PROFILE_VARIABLE] ||
    files.find((file) => file.profile)?.profile;
  const layers = [...given, ...profileLayers(profile, files), ...files.map((file) => file.base)];

  const site = siteRules(files, places);
  const asked = effective('policy', layers);
  const isUsers = asked.origin !== 'default' && asked.directory !== places.siteDirectory;
  const value = choosePolicy(asked.value as string, isUsers, site);
  if (value !== asked.value)
    layers.unshift({ policy: { value, origin: "the partition's policy", directory: places.siteDirectory } });

  const chosen = OPTION_KEYS.map((key) => [key, effective(key, layers)] as const);
  const values = Object.fromEntries(chosen.map(([key, { value }]) => [key, value])) as Settings;
  // Other hosts' supervisors start in other directories.
  const { record, placement } = values;
  const from = effective('placement', layers).directory ?? places.workingDirectory;
  const settings = {
    ...values,
    placement: PLACEMENTS.includes(placement) || !from ? placement : resolve(from, placement),
    record: record && places.workingDirectory ? resolveKeepingSlash(places.workingDirectory, record) : record,
  };
  const origins = Object.fromEntries(chosen.map(([key, { origin }]) => [key, origin])) as Record<
    OptionKey,
    string
  >;
  if (settings.superDevilThreshold <= settings.devilThreshold) {
    throw new UserError(
      `super-devil-threshold (${settings.superDevilThreshold}, from ${origins.superDevilThreshold}) must be above devil-threshold (${settings.devilThreshold}, from ${origins.devilThreshold}).`,
    );
  }

  const directory = effective('policy', layers).directory ?? places.workingDirectory ?? '/';
  const policyUrl = await resolvePolicy(settings.policy, directory).catch((error: Error) => {
    throw new UserError(`${origins.policy}: ${error.message}`);
  });
  return { settings, origins, policyUrl, profile, site, files: files.map((file) => file.path), warnings };
}
