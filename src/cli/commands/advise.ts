import { writeFileSync } from 'node:fs';
import { Args, Command, Flags } from '@oclif/core';
import { assign } from '../../tools/advice/assign.js';
import { explain } from '../../tools/advice/explain.js';
import { exportFor, TARGETS } from '../../tools/advice/exports.js';
import { readMachine } from '../../tools/advice/machine-file.js';
import { writePlacement } from '../../tools/advice/placement-text.js';
import { readJob } from '../../tools/advice/recorded-job.js';
import { checkFlag } from '../flags.js';
import { oneOf } from '../../core/settings/kinds.js';
import { codeOf, UserError } from '../../util/errors.js';
import { shortHash } from '../../util/hash.js';
import { say } from '../../util/stderr.js';

/** It is named for what it holds, so that jobs in one directory never change each other's. Open MPI 5 refuses a hyphen. */
function saveRankfile(text: string): string {
  const path = `dino_ranks_${shortHash(text).slice(0, 8)}.txt`;
  try {
    writeFileSync(path, text, { flag: 'wx' });
  } catch (error) {
    if (codeOf(error) !== 'EEXIST')
      throw new UserError(
        `Open MPI needs a rankfile, and ${path} cannot be written (${codeOf(error)}). Run this in a directory that you may write to.`,
      );
  }
  say(`the flags name ${path}, which Open MPI needs in its working directory`);
  return path;
}

export default class Advise extends Command {
  static override summary = 'Turn a recorded run into a placement for later runs';
  static override description =
    'It prints a file for "dino run --placement", or with --for the words for a launcher. What it changed and why goes to stderr.';
  static override usage = 'advise RECORDING... [--for LAUNCHER] [--machine FILE]';
  static override examples = [
    { description: 'Write a placement file', command: 'dino advise run.jsonl >placement.yaml' },
    {
      description: 'Run with no dino at all',
      command: 'mpirun $(dino advise --for mpich run.jsonl) -n 64 ./app',
    },
    {
      description: 'Place the job on another machine',
      command: 'dino advise --machine cluster.json run.jsonl',
    },
  ];
  static override strict = false;
  static override args = {
    recording: Args.string({
      description: 'A file of "dino run --record"; give those of all hosts, or of several runs',
      required: true,
      ignoreStdin: true,
    }),
  };
  static override flags = {
    for: Flags.string({ description: "Print it in a launcher's own terms", helpValue: TARGETS.join('|') }),
    machine: Flags.string({
      description: 'Advise for the machine on which "dino topology --json" printed this',
      helpValue: 'FILE',
    }),
  };

  async run(): Promise<void> {
    const { flags, argv } = await this.parse(Advise);
    const target = flags.for === undefined ? undefined : checkFlag(flags, 'for', oneOf(...TARGETS));
    const other = flags.machine === undefined ? undefined : readMachine(flags.machine);
    const job = await readJob(argv as string[]);
    const machine = other ?? job.machine;
    const assignment = assign(job, machine, !other);
    const exported = target && exportFor(target, job, assignment, machine, saveRankfile);
    say(...explain(job, assignment, machine, !other), ...(exported?.limits ?? []));
    this.log(exported ? exported.args.join(' ') : writePlacement(job, assignment, machine).join('\n'));
  }
}
