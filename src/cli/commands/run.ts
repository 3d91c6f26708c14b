import { Command } from '@oclif/core';
import { settingFlags } from '../flags.js';
import type { GivenFlags } from '../../launch/config/layer.js';
import { UserError } from '../../util/errors.js';
import { splitArguments } from '../../util/job-arguments.js';
import { quoteIfNeeded } from '../../util/shell-quote.js';

/** Before oclif, which would take the job's flags for dino's and complain of those. */
export function refuseJobAmongFlags(args: readonly string[]): void {
  const takesValue = (word = ''): boolean =>
    word.startsWith('-') &&
    !word.includes('=') &&
    settingFlags[word.replace(/^--(no-)?/, '')]?.type !== 'boolean';
  const start = args.findIndex((word, at) => !word.startsWith('-') && !takesValue(args[at - 1]));
  if (start < 0) return;
  const line = args.toSpliced(start, 0, '--').map(quoteIfNeeded).join(' ');
  throw new UserError(
    splitArguments(process.argv).job.length > 0
      ? `"${args[start]}" is neither a flag nor the value of one. Only dino's flags come before "--".`
      : `Put the job's command after "--", as in: dino run ${line}`,
  );
}

export default class Run extends Command {
  static override summary =
    'Start a job in the right place, spread its memory-intensive threads, and move their pages with them';
  static override description = `The job keeps its input, output, signals and exit status. dino writes only to stderr, and exits with 125 if it stops before the job starts.

Every flag is also a DINO_* variable and a config key: see "dino config".`;
  static override usage = 'run [FLAGS] -- COMMAND...';
  static override examples = [
    { description: 'Run an MPI job', command: 'dino run -- mpirun -n 64 ./app' },
    { description: 'See what dino would do, and why', command: 'dino run --dry-run -- ./app' },
    {
      description: 'Keep each rank inside the binding that mpirun gave it',
      command: 'dino run --respect-bindings -- mpirun -n 8 --bind-to socket ./app',
    },
    { description: 'Try a policy of your own', command: 'dino run --policy ./my-policy.mjs -- ./app' },
  ];
  static override flags = settingFlags;

  /** Only parses. src/cli/main.ts starts the job, and comes here only for flags that are not plain. */
  async run(): Promise<GivenFlags> {
    return (await this.parse(Run)).flags;
  }
}
