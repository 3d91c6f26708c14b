import { fileURLToPath } from 'node:url';
import { Config, run, settings } from '@oclif/core';
import Advise from './commands/advise.js';
import Attach from './commands/attach.js';
import Calibrate from './commands/calibrate.js';
import Compare from './commands/compare.js';
import Completion from './commands/completion.js';
import ConfigCommand from './commands/config.js';
import Doctor from './commands/doctor.js';
import Init from './commands/init.js';
import Report from './commands/report.js';
import Run, { refuseJobAmongFlags } from './commands/run.js';
import Simulate from './commands/simulate.js';
import Slurm from './commands/slurm.js';
import Top from './commands/top.js';
import Topology from './commands/topology.js';
import { packageFile } from '../util/paths.js';
import { messageOf, UserError } from '../util/errors.js';
import { splitArguments } from '../util/job-arguments.js';
import { tidyArguments } from '../launch/config/tidy-arguments.js';
import { quoteIfNeeded } from '../util/shell-quote.js';
import { didYouMean, nearest } from '../util/suggest.js';

export const COMMANDS = {
  run: Run,
  attach: Attach,
  top: Top,
  report: Report,
  advise: Advise,
  compare: Compare,
  calibrate: Calibrate,
  simulate: Simulate,
  topology: Topology,
  doctor: Doctor,
  config: ConfigCommand,
  init: Init,
  slurm: Slurm,
  completion: Completion,
};

function adviceForUnknownCommand(args: readonly string[], commands: readonly string[]): string {
  const [first = '', command] = [args[0], args.find((arg) => commands.includes(arg))];
  if (first.startsWith('-') && first !== '--' && command)
    return `Flags come after the command, as in: dino ${[command, ...args.toSpliced(args.indexOf(command), 1)].map(quoteIfNeeded).join(' ')}`;
  const asJob = `To start a job, write: dino run ${args.includes('--') ? '' : '-- '}${args.map(quoteIfNeeded).join(' ')}\n`;
  const meant = nearest(first, commands);
  return `"${first}" is not a command. ${meant ? `Did you mean "${meant}"? ` : asJob}"dino --help" lists the commands.`;
}

/** oclif's errors name the cause. This adds the remedy. */
function withRemedy(error: unknown, args: readonly string[], config: Config): unknown {
  const command = config.findCommand(args[0] ?? '');
  if (!command) return new UserError(adviceForUnknownCommand(args, config.commandIDs));
  if (!(error instanceof Error && 'oclif' in error)) return error;
  const help = `See "dino ${command.id} --help".`;
  const unknownFlag = (error as { flags?: string[] }).flags?.[0]?.split('=')[0];
  if (unknownFlag === undefined)
    return new UserError(`${messageOf(error).replace(/\s*See more help.*/s, '')}\n${help}`);
  const flags = Object.entries(command.flags).flatMap(([name, flag]) =>
    flag.type === 'boolean' && flag.allowNo ? [`--${name}`, `--no-${name}`] : `--${name}`,
  );
  const otherwise = command.id === 'run' ? 'The flags of the job come after "--" and its command.' : '';
  return new UserError(
    `${unknownFlag} is not a flag of "dino ${command.id}".${didYouMean(unknownFlag, flags, otherwise)} ${help}`,
  );
}

export async function runCommand(words: string[]): Promise<unknown> {
  const { own, job } = splitArguments(words);
  const args = [
    ...tidyArguments(own),
    ...(own.length === words.length || own[0] === 'compare' ? [] : ['--', ...job]),
  ];
  if (args[0] === 'run') refuseJobAmongFlags(args.slice(1));
  settings.enableAutoTranspile = false;
  const config = await Config.load({
    root: fileURLToPath(packageFile('')),
    userPlugins: false,
    devPlugins: false,
  });
  try {
    return await run(args[0] === 'help' ? [...args.slice(1), '--help'] : args, config);
  } catch (error) {
    throw withRemedy(error, args, config);
  }
}
