// Short forms of command lines that still tell a job's processes apart.
import { basename } from 'node:path';
import { groupBy } from '../../util/collections.js';
import { alignColumns, clip, withoutEmptyColumns } from './table.js';

const LEAST_LENGTH = 12;
const MOST_LENGTH = 60;

type Words = readonly string[];

/** Leaves out each run of arguments that all of these commands have. */
function withoutCommon(args: Words, kin: readonly Words[]): Words {
  const isCommon = (at: number): boolean => at > 0 && kin.every((other) => other[at] === args[at]);
  if (args.every((_, at) => at === 0 || isCommon(at))) return args;
  return args.flatMap((word, at) => (!isCommon(at) ? word : isCommon(at - 1) ? [] : '…'));
}

/** One for each command, of at most so many characters. */
export function labelCommands(commands: readonly Words[], length: number): string[] {
  const named = commands.map(([program = '', ...rest]) => [basename(program) || program, ...rest]);
  const distinct = new Map(named.map((args) => [args.join('\0'), args]));
  const kin = groupBy(distinct.values(), ([program]) => program);
  const labels = new Map(
    [...distinct].map(([key, args]) => {
      const shorten = (some: Words): string =>
        some.map((word) => word.replace(/^[^\s=]*\/(?=\S)/, '')).join(' ');
      const forms = [args.join(' '), shorten(args), shorten(withoutCommon(args, kin.get(args[0])!))];
      return [key, clip(forms.find((form) => form.length <= length) ?? forms.at(-1)!, length)];
    }),
  );
  return named.map((args) => labels.get(args.join('\0'))!);
}

/** A table whose first column is the commands, in the width that the others leave. */
export function tableOfCommands(
  commands: readonly Words[],
  rows: readonly string[][],
  width: number,
): string[] {
  const others = withoutEmptyColumns(rows);
  const room = width - 2 - alignColumns(others).reduce((most, { length }) => Math.max(most, length), 0);
  const labels = ['COMMAND', ...labelCommands(commands, Math.min(Math.max(room, LEAST_LENGTH), MOST_LENGTH))];
  return alignColumns(others.map((row, at) => [labels[at]!, ...row]));
}
