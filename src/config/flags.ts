import { Flags, type Interfaces } from '@oclif/core';
import { nameOf, OPTION_KEYS, OPTIONS, type Option } from './options.js';

function toFlag({ kind, summary, default: byDefault }: Option<unknown>): Interfaces.FlagInput[string] {
  // Defaults are applied after the config files, so oclif is told of them only as text.
  const isWorthShowing = typeof byDefault !== 'object' && byDefault !== false && byDefault !== '';
  const description = isWorthShowing
    ? `${summary} (default: ${JSON.stringify(byDefault).replaceAll('"', '')})`
    : summary;
  if (kind.placeholder === undefined) return Flags.boolean({ description, allowNo: true });
  return kind.repeats
    ? Flags.string({ description, helpValue: kind.placeholder, multiple: true, multipleNonGreedy: true })
    : Flags.string({ description, helpValue: kind.placeholder });
}

/** The flags of every command that reads the configuration. */
export const settingFlags: Interfaces.FlagInput = {
  ...Object.fromEntries(OPTION_KEYS.map((key) => [nameOf(key), toFlag(OPTIONS[key])])),
  profile: Flags.string({ description: 'Apply a profile from the config files', helpValue: 'NAME' }),
};
