// Turns the ways that people type flags into the one way that the parsers read.
import { UserError } from '../../util/errors.js';
import { expandHome } from '../../util/home.js';
import { checkValue } from './layer.js';
import { nameOf, OPTION_KEYS, OPTIONS } from '../../core/settings/options.js';
import { onOrOff, SWITCH_WORDS } from '../../core/settings/kinds.js';

const SWITCHES = OPTION_KEYS.filter((key) => OPTIONS[key].kind === onOrOff).map(nameOf);
const SHORT_FLAGS = new Map<string | undefined, string>(
  OPTION_KEYS.map((key) => [OPTIONS[key].letter, `--${nameOf(key)}`]),
);
const NO_BREAK_SPACE = /[\u00a0\u2007\u202f]+/;
// Editors and web pages make these of one hyphen or two.
const DASH = /^-?[\u2010-\u2015\u2212]+(?=[a-z])/;

function respell(word: string): string[] {
  if (
    word
      .split(NO_BREAK_SPACE)
      .some((part) => (part === '--' && part !== word) || /^[\u2013\u2014]$/.test(part))
  )
    throw new UserError(
      'The "--" before the job is a long dash or has a no-break space beside it, as copied text may. Type that part again.',
    );
  // Only after a flag's name: a path may really hold such a space.
  const [first = '', ...rest] = word.replace(DASH, '--').split(NO_BREAK_SPACE);
  if (!/^--?[a-z][\w-]*$/.test(first)) return [word.replace(DASH, '--')];
  const short = [...first.slice(1)].map((letter) => SHORT_FLAGS.get(letter));
  return [
    ...(short.includes(undefined) ? [first] : (short as string[])),
    ...rest.filter(Boolean).flatMap(respell),
  ];
}

/** For dino's own arguments, never the job's. */
export function tidyArguments(given: readonly string[]): string[] {
  const args = given.flatMap(respell);
  const tidy: string[] = [];
  for (let at = 0; at < args.length; at++) {
    const word = args[at]!;
    const [, negation, name = '', attached] = /^--(no-)?([a-z-]+)(?:=(.*))?$/s.exec(word) ?? [];
    if (SWITCHES.includes(name)) {
      // `dino run --quiet true` may be a job that lacks its "--", and is then told that it has none.
      const value = attached ?? (SWITCH_WORDS.has(args[at + 1]?.toLowerCase() ?? '') ? args[++at] : 'on');
      tidy.push(checkValue(onOrOff, value, `--${name}`) === !negation ? `--${name}` : `--no-${name}`);
    } else if (attached === undefined) tidy.push(expandHome(word));
    else tidy.push(word.slice(0, word.length - attached.length) + expandHome(attached));
  }
  return tidy;
}
