// The kinds of value that an option can have. Each takes a file's typed value, or the text of a flag or variable.
import * as v from 'valibot';
import { expandHome } from '../../util/home.js';

export interface Kind<T> {
  readonly schema: v.GenericSchema<unknown, T>;
  /** Completes "it must be ...". */
  readonly expected: string;
  /** Stands for the value in help. Absent for a switch. */
  readonly placeholder?: string;
  /** Whether repeats of its flag add up. */
  readonly repeats?: boolean;
  readonly choices?: readonly string[];
}

const DECIMAL = /^(\d+\.?\d*|\.\d+)$/;
const splitAtCommas = (text: string): string[] =>
  text
    .split(',')
    .map((part) => part.trim())
    .filter(Boolean);

/** Converts text, and passes anything else on to be checked as it is. */
const fromText = (convert: (text: string) => unknown): v.GenericSchema<unknown, unknown> =>
  v.pipe(
    v.unknown(),
    v.transform((value) => (typeof value === 'string' ? convert(value.trim()) : value)),
  );

const inRange = (least: number, most: number): v.GenericSchema<unknown, number> =>
  v.pipe(v.number(), v.finite(), v.minValue(least), v.maxValue(most));

const numeric = fromText((text) => (DECIMAL.test(text) ? Number(text) : text));

export const positiveNumber: Kind<number> = {
  schema: v.pipe(numeric, v.number(), v.finite(), v.gtValue(0)),
  expected: 'a number above 0, such as 2.5',
  placeholder: 'NUMBER',
};

const MIB_IN = { k: 2 ** -10, m: 1, g: 2 ** 10, t: 2 ** 20 };

export const mebibytesPerSecond = (most: number): Kind<number> => ({
  schema: v.pipe(
    fromText((text) => {
      const [, amount = '', unit = 'm'] = /^(.*?)\s*(?:([kmgt])(?:i?b)?(?:\/s)?)?$/s.exec(
        text.toLowerCase(),
      )!;
      return DECIMAL.test(amount) ? Math.round(Number(amount) * MIB_IN[unit as keyof typeof MIB_IN]) : text;
    }),
    inRange(1, most),
    v.integer(),
  ),
  expected: `from 1 to ${most} MiB a second, such as 512 or 2G`,
  placeholder: 'MIB',
});

export const wholeNumber = (least: number, most: number): Kind<number> => ({
  schema: v.pipe(numeric, inRange(least, most), v.integer()),
  expected: `a whole number from ${least} to ${most}`,
  placeholder: 'N',
});

const MILLISECONDS_IN = { ms: 1, s: 1000, sec: 1000, m: 60_000, min: 60_000 };

export const seconds = (least: number, most: number): Kind<number> => ({
  schema: v.pipe(
    fromText((text) => {
      const [, amount = '', unit = 's'] = /^(.*?)\s*(ms|s|sec|m|min)?$/.exec(text) ?? [];
      return DECIMAL.test(amount)
        ? (Number(amount) * MILLISECONDS_IN[unit as keyof typeof MILLISECONDS_IN]) / 1000
        : text;
    }),
    inRange(least, most),
  ),
  expected: `a time from ${least} to ${most} seconds, such as 2, 0.5 or 500ms`,
  placeholder: 'SECONDS',
});

export const SWITCH_WORDS = new Map([
  ...['true', 'yes', 'on', '1'].map((word) => [word, true] as const),
  ...['false', 'no', 'off', '0'].map((word) => [word, false] as const),
]);

export const onOrOff: Kind<boolean> = {
  schema: v.pipe(
    v.union([v.boolean(), v.string(), v.number()]),
    v.transform((value): unknown => SWITCH_WORDS.get(String(value).trim().toLowerCase())),
    v.boolean(),
  ),
  expected: 'true or false',
};

export const oneOf = <const T extends string>(...choices: T[]): Kind<T> => ({
  schema: v.pipe(
    fromText((text) => text.toLowerCase()),
    v.picklist(choices),
  ),
  expected: `one of ${choices.join(', ')}`,
  placeholder: choices.join('|'),
  choices,
});

export const word = (
  placeholder: string,
  expected: string,
  isValid = (text: string): boolean => text !== '',
): Kind<string> => ({
  schema: v.pipe(fromText(String), v.string(), v.check(isValid)),
  expected,
  placeholder,
});

/** A word that may be a path. */
export const path = (placeholder: string, expected: string): Kind<string> => ({
  schema: v.pipe(fromText(expandHome), v.string(), v.nonEmpty()),
  expected,
  placeholder,
});

export const oneOfOrPath = (...choices: string[]): Kind<string> => ({
  schema: v.pipe(
    fromText((text) => choices.find((choice) => choice === text.toLowerCase()) ?? expandHome(text)),
    v.string(),
    v.nonEmpty(),
  ),
  expected: `${choices.join(', ')} or a path`,
  placeholder: [...choices, 'FILE'].join('|'),
});

export const listOf = (item: Kind<string>, most: number, least = 0): Kind<readonly string[]> => ({
  schema: v.pipe(fromText(splitAtCommas), v.array(item.schema), v.minLength(least), v.maxLength(most)),
  expected: `a list of ${least > 0 ? least : 'up'} to ${most}, each ${item.expected}`,
  placeholder: item.placeholder,
  repeats: true,
});

export const pairs: Kind<Readonly<Record<string, string | number | boolean>>> = {
  schema: v.pipe(
    fromText((text) => {
      const matches = splitAtCommas(text).map((pair) => /^([^=]+)=(.*)$/s.exec(pair));
      return matches.includes(null)
        ? text
        : Object.fromEntries(matches.map((match) => [match![1]!, match![2]]));
    }),
    v.check((value) => !Array.isArray(value)),
    v.record(v.string(), v.union([v.string(), v.number(), v.boolean()])),
  ),
  expected: 'names with values, such as size=4,strict=true',
  placeholder: 'NAME=VALUE',
  repeats: true,
};

export const policyList = listOf(path('POLICY', 'a policy'), 100, 1);
