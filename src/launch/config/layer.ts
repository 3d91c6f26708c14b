import * as v from 'valibot';
import { UserError } from '../../util/errors.js';
import { didYouMean, nearest } from '../../util/suggest.js';
import { listSome } from '../../util/units.js';
import type { Kind } from '../../core/settings/kinds.js';
import { nameOf, OPTION_KEYS, OPTIONS, variableOf, type OptionKey } from '../../core/settings/options.js';

/** What a parser made of the command line, by flag name. */
export type GivenFlags = Readonly<Record<string, unknown>>;

export interface Setting {
  readonly value: unknown;
  /** Where the user wrote it. */
  readonly origin: string;
  /** What a relative path in it starts from, if not the working directory. */
  readonly directory?: string;
}

/** The checked values from one place. */
export type Layer = Partial<Record<OptionKey, Setting>>;

/** `label` is the place and the name, as the user wrote them. */
export function checkValue<T>({ schema, expected, choices }: Kind<T>, given: unknown, label: string): T {
  const result = v.safeParse(schema, given);
  if (result.success) return result.output;
  const hint = choices && typeof given === 'string' ? didYouMean(given, choices) : '';
  const shown = typeof given === 'number' ? String(given) : JSON.stringify(given);
  throw new UserError(`${label} is ${given === null ? 'empty' : shown}, but must be ${expected}.${hint}`);
}

function layerFrom(label: (key: OptionKey) => string, valueOf: (key: OptionKey) => unknown): Layer {
  const layer: Layer = {};
  for (const key of OPTION_KEYS) {
    const given = valueOf(key);
    if (given !== undefined)
      layer[key] = { value: checkValue<unknown>(OPTIONS[key].kind, given, label(key)), origin: label(key) };
  }
  return layer;
}

export function layerFromFlags(flags: GivenFlags): Layer {
  const joined = (value: unknown): unknown => (Array.isArray(value) ? value.join(',') : value);
  return layerFrom(
    (key) => `--${nameOf(key)}`,
    (key) => joined(flags[nameOf(key)]),
  );
}

export const PROFILE_VARIABLE = 'DINO_PROFILE';
export const VARIABLES = [...OPTION_KEYS.map(variableOf), PROFILE_VARIABLE];

export const layerFromEnvironment = (environment: NodeJS.ProcessEnv): Layer =>
  layerFrom(variableOf, (key) => environment[variableOf(key)] || undefined);

/** Scripts and other software have DINO_ variables too, so an unknown one is no error. */
export function warnOfUnknownVariables(environment: NodeJS.ProcessEnv): string[] {
  const unknown = Object.keys(environment).filter(
    (name) => name.startsWith('DINO_') && !VARIABLES.includes(name),
  );
  if (unknown.length === 0) return [];
  const suffix = (name: string): string => name.slice('DINO_'.length);
  // Any two words of three letters are alike.
  const meant = unknown
    .filter((name) => suffix(name).length > 3)
    .flatMap((name) => nearest(suffix(name), VARIABLES.map(suffix)) ?? []);
  const hint = meant.length > 0 ? ` Did you mean "DINO_${meant[0]}"?` : '';
  return [`ignoring ${listSome(unknown)}: dino has no such variable.${hint}`];
}
