import { Command, Flags } from '@oclif/core';
import { checkFlag, settingFlagsExcept, toArguments } from '../flags.js';
import { listOf, policyList, wholeNumber, word } from '../../core/settings/kinds.js';
import { OPTIONS } from '../../core/settings/options.js';
import { loadPlacement } from '../../launch/config/placement-file.js';
import { armsOf, BARE, Comparison } from '../../tools/experiments/compare.js';
import { runStages } from '../../tools/experiments/progress.js';
import { findRemedies, type TriedRemedy } from '../../tools/experiments/remedies.js';
import { Trials, type Workload } from '../../tools/experiments/trial.js';
import { loadChecked } from '../../launch/config/checked.js';
import { readAllocation } from '../../host/linux/allocation.js';
import { readTopology } from '../../host/linux/sysfs.js';
import { drawComparison, drawRemedies } from '../../tools/experiments/comparison-view.js';
import { describeMachine } from '../../host/topology/machine.js';
import { UserError } from '../../util/errors.js';
import { splitArguments } from '../../util/job-arguments.js';
import { say } from '../../util/stderr.js';

const forEveryArm = settingFlagsExcept('policy', 'record', 'quiet', 'verbose', 'dry-run');
const K = word(
  'K',
  'a number of pages from 1 to 1048576, or "resident"',
  (text) => text === 'resident' || (/^[1-9]\d*$/.test(text) && Number(text) <= 2 ** 20),
);

function workloadOf(mix: readonly string[] | undefined, strays: readonly unknown[]): Workload {
  const command = splitArguments(process.argv).job;
  if (strays.length > 0 || command.length > 0 === (mix !== undefined))
    throw new UserError(
      'Give either a command after "--", as in: dino compare -- ./app, or a --mix for each of several.',
    );
  return mix ? { mix } : { command };
}

function linesOf(tries: readonly string[], workload: Workload): Map<string, string> {
  if (tries.length > 0 && 'mix' in workload)
    throw new UserError('--try stands for one command, so it cannot go with --mix.');
  const lines = new Map<string, string>();
  for (const text of tries) {
    const [, name, line] = /^([^=]+)=(.*\S.*)$/s.exec(text) ?? [];
    // Without a name, the command's first variable would pass for one.
    if (!name || /^[A-Z_][A-Z\d]*_[A-Z\d_]*$|\s-/.test(name))
      throw new UserError(
        `--try is ${JSON.stringify(text)}, but must begin with a name, as in: --try 'unbound=mpirun --bind-to none ./app'`,
      );
    if (lines.has(name) || name === BARE)
      throw new UserError(`Two arms are called "${name}". Give --try another name.`);
    lines.set(name, line!);
  }
  return lines;
}

export default class Compare extends Command {
  static override summary = 'Find out whether dino helps a job, by running it many times with and without';
  static override description =
    'The job gets no input, and its output is kept only if it fails, or with --keep. dino exits with 1 if any run failed, other than a remedy\'s. Other flags are those of "dino run", for every policy.';
  static override usage = 'compare [FLAGS] (-- COMMAND... | --mix COMMAND...)';
  static override examples = [
    { description: 'Ten runs each with and without dino', command: 'dino compare -- mpirun -n 64 ./app' },
    {
      description: 'A placement file, and another way to bind',
      command:
        "dino compare --placements auto,placement.yaml --try 'unbound=mpirun --bind-to none -n 8 ./app' -- mpirun -n 8 ./app",
    },
    { description: "Try dino's own advice", command: 'dino compare --remedies -- mpirun -n 8 ./app' },
    { description: 'Choose K', command: 'dino compare --sweep-k 64,4096,resident -- ./app' },
    {
      description: 'Programs that share the machine',
      command: "dino compare --policies dino,di-migrate --mix ./solver --mix 'xz -k -f big'",
    },
  ];
  static override strict = false;
  static override flags = {
    runs: Flags.string({ description: 'Runs of each arm', helpValue: 'N', default: '10' }),
    policies: Flags.string({
      description: `The policies to try; "${BARE}" repeats the baseline, which shows the noise`,
      helpValue: 'POLICY,...',
      default: 'dino',
    }),
    'sweep-k': Flags.string({
      description: 'Try each policy with these page windows; "resident" is the whole resident set',
      helpValue: 'K,...',
    }),
    placements: Flags.string({
      description: 'Try each policy with these placements: auto, launcher, or files of "dino advise"',
      helpValue: 'PLACEMENT,...',
    }),
    try: Flags.string({
      description: 'Also time this shell command in place of the job',
      helpValue: 'NAME=COMMAND',
      multiple: true,
      multipleNonGreedy: true,
    }),
    remedies: Flags.boolean({
      description: "First run the job once to find its problems, and add an arm for each of dino's remedies",
    }),
    keep: Flags.string({
      description: "Keep each run's output in this new directory, and record the runs under dino there",
      helpValue: 'DIR',
    }),
    mix: Flags.string({
      description:
        'One of several shell commands that run together, each restarted until all have finished three times',
      helpValue: 'COMMAND',
      multiple: true,
      multipleNonGreedy: true,
    }),
    json: Flags.boolean({ description: 'Print JSON' }),
    ...forEveryArm,
  };

  async run(): Promise<void> {
    const { flags, argv } = await this.parse(Compare);
    const workload = workloadOf(flags.mix, argv);
    const runs = checkFlag(flags, 'runs', wholeNumber(2, 10_000));
    const policies = [...new Set(checkFlag(flags, 'policies', policyList))];
    const sweep =
      flags['sweep-k'] === undefined ? [] : [...new Set(checkFlag(flags, 'sweep-k', listOf(K, 100, 1)))];
    const placements =
      flags.placements === undefined
        ? []
        : [...new Set(checkFlag(flags, 'placements', listOf(OPTIONS.placement.kind, 100, 1)))];
    const lines = linesOf(flags.try ?? [], workload);
    if (flags.remedies && 'mix' in workload)
      throw new UserError('--remedies changes one command, so it cannot go with --mix.');
    for (const policy of policies.filter((name) => name !== BARE)) {
      const { settings, origins } = await loadChecked({ ...flags, policy });
      for (const placement of placements.length > 0 ? placements : [settings.placement])
        await loadPlacement(placement, undefined);
      const clash = (['record', 'dryRun'] as const).find((key) => settings[key]);
      if (clash)
        throw new UserError(
          `${origins[clash]} asks for a ${clash === 'record' ? 'recording' : 'dry run'}, which a comparison cannot have. Unset it.`,
        );
    }
    if (describeMachine(readTopology(), readAllocation(process.pid)).domains.length < 2)
      say("this process has one memory domain, so here dino can gain only by mending a launcher's bindings");

    const trials = new Trials(workload, flags.keep);
    const remedies: TriedRemedy[] = [];
    let comparison: Comparison;
    let interrupted;
    try {
      if (flags.remedies && 'command' in workload)
        remedies.push(...(await findRemedies(trials, workload.command)));
      for (const { arm, command } of remedies) if (arm !== null) lines.set(arm, command!);
      const arms = armsOf({ policies, sweep, placements, lines }, toArguments(flags, forEveryArm));
      comparison = new Comparison(arms, (arm, round) => trials.run(arm, round));
      interrupted = await runStages(comparison.stages(runs));
    } finally {
      trials.close();
    }

    const { failures } = comparison;
    const results = comparison.results('mix' in workload ? workload.mix : [workload.command.join(' ')]);
    this.log(
      flags.json
        ? JSON.stringify({
            commands: results,
            failures,
            interrupted: Boolean(interrupted),
            ...(flags.remedies && { remedies }),
          })
        : [
            ...drawComparison(results, failures),
            ...(flags.remedies ? drawRemedies(remedies, results[0]!.arms) : []),
          ].join('\n'),
    );
    process.exitCode =
      interrupted?.exitCode ?? Number(failures.some(({ arm }) => !remedies.some((one) => one.arm === arm)));
  }
}
