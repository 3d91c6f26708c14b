import { distance } from 'fastest-levenshtein';
import * as v from 'valibot';
import { UserError } from '../util/errors.js';
import { didYouMean } from '../util/suggest.js';
import type { Kind } from './kinds.js';
import { nameOf, OPTION_KEYS, OPTIONS, variableOf, type OptionKey } from './options.js';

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
  const hint = choices && typeof given === 'string' ? ` ${didYouMean(given, choices)}` : '';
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

export function layerFromEnvironment(environment: NodeJS.ProcessEnv): Layer {
  // Other software has DINO_ variables too, so only a near miss is taken for a mistake.
  for (const name of Object.keys(environment)) {
    if (!name.startsWith('DINO_') || VARIABLES.includes(name)) continue;
    const isNearMiss = VARIABLES.some((valid) => distance(name, valid) <= (valid.length < 10 ? 1 : 2));
    if (isNearMiss)
      throw new UserError(`${name} is not one of dino's variables. ${didYouMean(name, VARIABLES)}`);
  }
  return layerFrom(variableOf, (key) => environment[variableOf(key)] || undefined);
}
