// Reads a launcher's options, up to the name of each program. What follows that is the program's own.

export interface OptionSyntax {
  /** The names of the options that take no value, one, and two, with blanks between them. */
  readonly byValues: readonly string[];
  /** Whether two values may be one word, as in `-env NAME=VALUE`. */
  readonly joinsValues?: boolean;
  /** Whether one dash starts letters, as in `-ln4`, and not a name. */
  readonly hasShortOptions?: boolean;
}

export interface LauncherOption {
  /** As it was typed, and without its dashes. */
  readonly flag: string;
  readonly name: string;
  readonly values: readonly string[];
  /** The place of the word that holds its last value. */
  readonly valueAt: number;
}

export interface LauncherOptions {
  readonly options: readonly LauncherOption[];
  /** More than one for `a : b`. */
  readonly programs: number;
  /** Where the reading stopped, because that option may take the next word, or the program may be that. */
  readonly unknown?: string;
}

/** `args` are all that follow the launcher's name. */
export function readOptions(args: readonly string[], syntax: OptionSyntax): LauncherOptions {
  const byValues = syntax.byValues.map((names) => names.split(/\s+/));
  const countOf = (name: string): number => byValues.findIndex((names) => names.includes(name));
  const options: LauncherOption[] = [];
  let programs = 0;
  for (let at = 0; at < args.length; at++) {
    const word = args[at]!;
    if (!word.startsWith('-') || word === '--') {
      programs++;
      at = args.includes(':', at) ? args.indexOf(':', at) : args.length;
      continue;
    }
    let [flag, attached] = word.split(/=(.*)/s) as [string, string?];
    if (syntax.hasShortOptions && !word.startsWith('--')) {
      // The first letter that takes a value has the rest of the word for it.
      const place = [...word].findIndex((letter, index) => index > 0 && countOf(letter) !== 0);
      if (place < 0) continue;
      [flag, attached] = [`-${word[place]}`, word.slice(place + 1) || undefined];
    }
    const name = flag.replace(/^--?/, '');
    const isJoined = syntax.joinsValues && countOf(name) === 2 && args[at + 1]?.includes('=');
    const count = attached !== undefined ? 0 : isJoined ? 1 : countOf(name);
    if (count < 0) return { options, programs, unknown: word };
    const values = attached === undefined ? args.slice(at + 1, at + 1 + count) : [attached];
    options.push({ flag, name, values, valueAt: (at += count) });
  }
  return { options, programs };
}

/** The options, and the parameters and variables that they set, each with its value. */
export const settingsIn = ({ options }: LauncherOptions): [name: string, value?: string][] =>
  options.flatMap(({ flag, values: [first = '', second] }): [string, string?][] => {
    const [name, attached] = first.split(/=(.*)/s) as [string, string?];
    return [
      [flag, first],
      ...(/^--?(x|g?env|\w*mca)$/.test(flag) ? [[name, attached ?? second] as [string, string?]] : []),
    ];
  });
