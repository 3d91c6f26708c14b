import { fileURLToPath } from 'node:url';
import { Config, run, settings } from '@oclif/core';
import Attach from './commands/attach.js';
import Calibrate from './commands/calibrate.js';
import Compare from './commands/compare.js';
import Completion from './commands/completion.js';
import ConfigCommand from './commands/config.js';
import Doctor from './commands/doctor.js';
import Init from './commands/init.js';
import Report from './commands/report.js';
import Run from './commands/run.js';
import Simulate from './commands/simulate.js';
import Slurm from './commands/slurm.js';
import Top from './commands/top.js';
import Topology from './commands/topology.js';
import { packageFile } from './util/paths.js';
import { messageOf, UserError } from './util/errors.js';
import { splitWords } from './util/job-words.js';
import { didYouMean } from './util/suggest.js';

export const COMMANDS = {
  run: Run,
  attach: Attach,
  top: Top,
  report: Report,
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

/** oclif's errors name the cause. This adds the remedy. */
function withRemedy(error: unknown, args: readonly string[], config: Config): unknown {
  const command = config.findCommand(args[0] ?? '');
  if (!command) {
    return new UserError(
      `"${args[0]}" is not a command. ${didYouMean(args[0] ?? '', config.commandIDs)} "dino --help" lists them.`,
    );
  }
  if (!(error instanceof Error && 'oclif' in error)) return error;
  const help = `See "dino ${command.id} --help".`;
  const unknownFlag = (error as { flags?: string[] }).flags?.[0]?.split('=')[0];
  if (unknownFlag === undefined)
    return new UserError(`${messageOf(error).replace(/\s*See more help.*/s, '')}\n${help}`);
  if (command.id === 'run' && !unknownFlag.startsWith('--')) {
    return new UserError(
      `${unknownFlag} is not one of dino's flags. Put the job's command after "--", as in: dino run -- mpirun -n 4 ./app`,
    );
  }
  const flags = Object.keys(command.flags).map((flag) => `--${flag}`);
  return new UserError(
    `${unknownFlag} is not a flag of "dino ${command.id}". ${didYouMean(unknownFlag, flags)} ${help}`,
  );
}

export async function runCommand(words: string[]): Promise<unknown> {
  const args = words[0] === 'compare' ? splitWords(words).own : words;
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
