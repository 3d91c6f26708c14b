// Turns a job's command and a remedy into the shell command that follows it.
import { basename } from 'node:path';
import { bindingAmong } from '../../host/linux/ranks/explicit-settings.js';
import type { Remedy } from '../../output/report/findings/finding.js';
import { readOptions, settingsIn, type LauncherOption } from '../../host/shares/launcher-options.js';
import { traitsOf } from '../../host/shares/launchers.js';
import { programMatcher } from '../../util/program-matcher.js';
import { quoteIfNeeded } from '../../util/shell-quote.js';

/** A launcher may carry a variable as `NAME=VALUE`, or in two arguments after one of these. */
const SETS_VARIABLE = /^-g?env$/;

function withVariable(args: readonly string[], name: string, value: string | null): string[] {
  const changed = [...args];
  for (let at = changed.length - 1; at >= 0; at--) {
    const length = changed[at]!.startsWith(`${name}=`)
      ? 1
      : changed[at] === name && SETS_VARIABLE.test(changed[at - 1] ?? '')
        ? 2
        : 0;
    const flags = Number(changed[at - 1] === '-x' || SETS_VARIABLE.test(changed[at - 1] ?? ''));
    if (length > 0 && value === null) changed.splice(at - flags, length + flags);
    else if (length > 0)
      changed.splice(at, length, ...(length === 1 ? [`${name}=${value}`] : [name, value!]));
  }
  return changed;
}

/** Undefined if the launcher is not on the command line, or has an option that dino does not know. */
function withOptions(
  args: readonly string[],
  launcher: string | null,
  options: readonly string[],
): string[] | undefined {
  const traits = traitsOf(launcher);
  const at = args.findIndex(
    (word) => traits && programMatcher(traits.programs)({ name: basename(word), program: '' }),
  );
  const syntax = Object.values(traits?.dialects ?? {})[0]?.syntax;
  const read = at >= 0 && syntax ? readOptions(args.slice(at + 1), syntax) : undefined;
  if (!read || read.unknown) return undefined;
  const flags = options.map((word) => word.split('=')[0]!.replace(/^-+/, ''));
  const isReplaced = (option: LauncherOption): boolean =>
    flags.includes(option.name) ||
    (launcher === 'srun' && option.name === 'c') ||
    bindingAmong(settingsIn({ options: [option], programs: 1 })) !== undefined;
  const rest = args.slice(at + 1);
  for (const { values, valueAt } of read.options.filter(isReplaced).reverse()) {
    const length = rest[valueAt] === values.at(-1) ? values.length + 1 : 1;
    rest.splice(valueAt + 1 - length, length);
  }
  return [...args.slice(0, at + 1), ...options, ...rest];
}

function withReplacement(
  args: readonly string[],
  { from, to }: NonNullable<Remedy['replace']>,
): string[] | undefined {
  const at = args.findLastIndex((_, start) => from.every((word, index) => args[start + index] === word));
  return at < 0 ? undefined : args.toSpliced(at, from.length, ...to);
}

/** Undefined if the remedy is only advice, or changes something that is hidden in a script. */
export function applyRemedy(
  command: readonly string[],
  remedy: Remedy,
  launcher: string | null,
): string | undefined {
  const { variables = {}, launcherOptions, replace } = remedy;
  const entries = Object.entries(variables);
  if (entries.length === 0 && !launcherOptions && !replace) return undefined;
  let args: readonly string[] | undefined = entries.reduce(
    (all, [name, value]) => withVariable(all, name, value),
    command,
  );
  if (replace) args = withReplacement(args, replace);
  if (args && launcherOptions) args = withOptions(args, launcher, launcherOptions);
  const unset = entries.flatMap(([name, value]) => (value === null ? ['-u', name] : []));
  const set = entries.flatMap(([name, value]) => (value === null ? [] : `${name}=${value}`));
  return (
    args && [...(entries.length > 0 ? ['env', ...unset, ...set] : []), ...args].map(quoteIfNeeded).join(' ')
  );
}
