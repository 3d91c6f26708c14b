import { Flags, type Interfaces } from '@oclif/core';
import type { Kind } from '../core/settings/kinds.js';
import { checkValue, type GivenFlags } from '../launch/config/layer.js';
import { nameOf, OPTION_KEYS, OPTIONS, type Option, type OptionKey } from '../core/settings/options.js';

// In the order in which people need them. An option that is not named here comes under the last heading.
const HELP_GROUPS: Record<string, readonly OptionKey[]> = {
  COMMON: ['dryRun', 'record', 'policy', 'quiet', 'verbose'],
  PLACEMENT: ['placement', 'respectBindings', 'leaveAlone', 'pin', 'interval', 'policyOptions'],
  'PAGE MIGRATION': [
    'kernelBalancing',
    'migrationRate',
    'migrationStrategy',
    'migrationPages',
    'addressSource',
  ],
  MEASURING: ['counters'],
};

function toFlag(key: OptionKey): Interfaces.FlagInput[string] {
  const { kind, summary, letter, default: byDefault }: Option<unknown> = OPTIONS[key];
  const helpGroup =
    Object.keys(HELP_GROUPS).find((group) => HELP_GROUPS[group]!.includes(key)) ?? 'MEASURING';
  // Defaults are applied after the config files, so oclif is told of them only as text.
  const isWorthShowing = typeof byDefault !== 'object' && byDefault !== false && byDefault !== '';
  const description = isWorthShowing
    ? `${summary} (default: ${JSON.stringify(byDefault).replaceAll('"', '')})`
    : summary + (letter ? ` (also -${letter})` : '');
  if (kind.placeholder === undefined) return Flags.boolean({ description, helpGroup, allowNo: true });
  return kind.repeats
    ? Flags.string({
        description,
        helpGroup,
        helpValue: kind.placeholder,
        multiple: true,
        multipleNonGreedy: true,
      })
    : Flags.string({ description, helpGroup, helpValue: kind.placeholder });
}

/** The flags of every command that reads the configuration. */
export const settingFlags: Interfaces.FlagInput = {
  ...Object.fromEntries(
    [...new Set([...Object.values(HELP_GROUPS).flat(), ...OPTION_KEYS])].map((key) => [
      nameOf(key),
      toFlag(key),
    ]),
  ),
  profile: Flags.string({
    description: 'Apply a profile from the config files',
    helpValue: 'NAME',
    helpGroup: 'COMMON',
  }),
};

/** For a command's own flags, with the messages that the settings have. */
export const checkFlag = <T>(flags: GivenFlags, name: string, kind: Kind<T>): T =>
  checkValue(kind, flags[name], `--${name}`);

/** The arguments that would give these flags again, of those that are `wanted`. */
export function toArguments(flags: GivenFlags, wanted: Interfaces.FlagInput): string[] {
  return Object.keys(wanted).flatMap((name) => {
    const value = flags[name] as string | string[] | boolean | undefined;
    if (typeof value === 'boolean') return `--${value ? '' : 'no-'}${name}`;
    return value === undefined ? [] : `--${name}=${String(value)}`;
  });
}

export const settingFlagsExcept = (...names: string[]): Interfaces.FlagInput =>
  Object.fromEntries(Object.entries(settingFlags).filter(([name]) => !names.includes(name)));
