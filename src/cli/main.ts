import type { GivenFlags } from '../launch/config/layer.js';
import { messageOf } from '../util/errors.js';
import { tidyArguments } from '../launch/config/tidy-arguments.js';
import { splitArguments } from '../util/job-arguments.js';
import { useInertStdio } from '../launch/inert-stdio.js';
import { packageFile } from '../util/paths.js';
import { homeDirectory, NO_HOME } from '../util/home.js';
import { say } from '../util/stderr.js';

// As env and timeout do, `run` keeps its own failures apart from the exit codes that jobs use.
const RUN_FAILED = 125;
const USAGE = 2;

async function runWithOclif(args: string[]): Promise<unknown> {
  // oclif asks for these as it loads, and fails where there is no passwd entry to give them.
  process.env.SHELL ??= '/bin/sh';
  if (homeDirectory() === undefined) process.env.HOME = NO_HOME;
  const cli = (await import(packageFile('dist/cli.js').href)) as typeof import('./cli.js');
  return cli.runCommand(args);
}

async function run(args: string[]): Promise<void> {
  // The imports below wait until this is done.
  useInertStdio();
  const { runJob } = await import('../launch/run-job.js');
  const { parsePlainFlags } = await import('../launch/config/plain-flags.js');
  const own = tidyArguments(splitArguments(args).own);
  await runJob(
    async () => parsePlainFlags(own.slice(1)) ?? ((await runWithOclif(own)) as GivenFlags | undefined),
  );
}

const args = process.argv.slice(2);
const isRun = args[0] === 'run';
(isRun ? run(args) : runWithOclif(args)).catch((error: unknown) => {
  say(...messageOf(error).split('\n'));
  process.exitCode = isRun ? RUN_FAILED : USAGE;
});
