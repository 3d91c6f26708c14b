import { nameOf, OPTION_KEYS, OPTIONS } from '../../core/settings/options.js';

const KINDS = new Map(OPTION_KEYS.map((key) => [nameOf(key), OPTIONS[key].kind]));

/**
 * Parses flags that are plainly right, as oclif would, without the time that oclif takes to load.
 * Anything else gives undefined and is left to oclif: help, mistakes, repeats.
 */
export function parsePlainFlags(args: readonly string[]): Record<string, string | boolean> | undefined {
  const flags: Record<string, string | boolean> = {};
  const words = args.values();
  for (const word of words) {
    const [, negation, name = '', attached] = /^--(no-)?([a-z-]+)(?:=(.*))?$/s.exec(word) ?? [];
    if ((!KINDS.has(name) && name !== 'profile') || name in flags) return undefined;
    if (KINDS.has(name) && KINDS.get(name)!.placeholder === undefined) {
      if (attached !== undefined) return undefined;
      flags[name] = !negation;
    } else {
      const value = attached ?? words.next().value;
      if (negation || !value || value.startsWith('-')) return undefined;
      flags[name] = value;
    }
  }
  return flags;
}
