import { createRequire } from 'node:module';
import { basename, dirname, extname } from 'node:path';
import { messageOf, UserError } from '../../util/errors.js';
import { didYouMean } from '../../util/suggest.js';
import { checkValue, type Layer } from './layer.js';
import { nameOf, OPTION_KEYS, OPTIONS } from '../../core/settings/options.js';
import { parseSiteRules, type SiteRules } from './site.js';
import { decodeText } from './text.js';

export interface ConfigFile {
  readonly path: string;
  readonly base: Layer;
  readonly profiles: ReadonlyMap<string, Layer>;
  /** The profile to apply when none is asked for. */
  readonly profile: string | undefined;
  readonly slurm: SiteRules | undefined;
}

const KEY_OF_NAME = new Map(OPTION_KEYS.map((key) => [nameOf(key), key]));

function asMapping(value: unknown, label: string): Record<string, unknown> {
  if (value === null || value === undefined) return {};
  if (typeof value === 'object' && !Array.isArray(value)) return value as Record<string, unknown>;
  throw new UserError(
    `${label} must hold keys with values, such as "policy: dino", not ${JSON.stringify(value).slice(0, 60)}.`,
  );
}

function toLayer(values: Record<string, unknown>, path: string, profile?: string): Layer {
  const origin = profile === undefined ? path : `${path}, profile ${profile}`;
  const layer: Layer = {};
  for (const [name, given] of Object.entries(values)) {
    const key = KEY_OF_NAME.get(name);
    const valid = [...KEY_OF_NAME.keys(), ...(profile === undefined ? ['profile', 'profiles', 'slurm'] : [])];
    if (!key)
      throw new UserError(
        `${origin}: unknown key "${name}".${didYouMean(nameOf(name), valid, '"dino config" lists the keys.')}`,
      );
    layer[key] = {
      value: checkValue<unknown>(OPTIONS[key].kind, given, `${origin}: ${name}`),
      origin,
      directory: dirname(path),
    };
  }
  return layer;
}

/** The parsers' messages have a heading, the cause, and an excerpt that may mark the line. */
function causeOf(message: string): string {
  const cause =
    message.split('\n').find((line) => /^\S/.test(line) && !/^(>|(JSON|YAML) Error in)/.test(line)) ??
    message;
  const line = /^> +(\d+) \|/m.exec(message)?.[1];
  return cause.replace(/( at position \d+.*| while parsing.*)$/, '') + (line ? ` (line ${line})` : '');
}

export async function parseYamlOrJson(path: string, text: string): Promise<unknown> {
  if (text.trim() === '') return undefined;
  // Only its loaders: its own search would read, and even run, files in the directory whoever owns them.
  const { defaultLoaders } = createRequire(import.meta.url)('cosmiconfig') as typeof import('cosmiconfig');
  const isJson = extname(path) === '.json';
  try {
    return await defaultLoaders[isJson ? '.json' : '.yaml'](path, text);
  } catch (error) {
    const cause = causeOf(messageOf(error));
    throw new UserError(
      `${path} is not valid ${isJson ? 'JSON' : 'YAML'}: ${cause}. Mend that place, or remove the file.`,
    );
  }
}

/** Undefined for a package.json with nothing for dino. */
export async function parseConfigFile(path: string, bytes: Buffer): Promise<ConfigFile | undefined> {
  const isPackage = basename(path) === 'package.json';
  // Someone's broken package.json is not dino's business.
  if (isPackage && !/"dino"\s*:\s*\{/.test(bytes.toString('latin1').replaceAll('\0', ''))) return undefined;
  const whole = asMapping(await parseYamlOrJson(path, decodeText(bytes, path)), path);
  if (isPackage && whole.dino === undefined) return undefined;

  const { profile, profiles, slurm, ...values } = isPackage ? asMapping(whole.dino, `${path}: dino`) : whole;
  if (profile !== undefined && typeof profile !== 'string') {
    throw new UserError(
      `${path}: profile must be the name of one of the profiles. Profiles are defined under "profiles".`,
    );
  }
  const layers = Object.entries(asMapping(profiles, `${path}: profiles`)).map(
    ([name, content]) => [name, toLayer(asMapping(content, `${path}: profile ${name}`), path, name)] as const,
  );
  return {
    path,
    base: toLayer(values, path),
    profiles: new Map(layers),
    profile,
    slurm: slurm === undefined ? undefined : parseSiteRules(asMapping(slurm, `${path}: slurm`), path),
  };
}
