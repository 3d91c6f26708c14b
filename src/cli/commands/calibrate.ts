import { Command, Flags } from '@oclif/core';
import { checkFlag, settingFlags, toArguments } from '../flags.js';
import { wholeNumber } from '../../core/settings/kinds.js';
import { loadConfiguration } from '../../launch/config/load.js';
import { Calibration, nothingToShow, type CalibrationResult } from '../../tools/experiments/calibrate.js';
import { chooseGround } from '../../tools/experiments/placements.js';
import { runStages } from '../../tools/experiments/progress.js';
import { bundledPrograms, Rig, type Program } from '../../tools/experiments/rig.js';
import { readAllocation } from '../../host/linux/allocation.js';
import { readTopology } from '../../host/linux/sysfs.js';
import { drawCalibration } from '../../tools/experiments/calibration-view.js';
import { say } from '../../util/stderr.js';
import { describeMachine } from '../../host/topology/machine.js';
import { count } from '../../util/units.js';

const measuringFlags = Object.fromEntries(
  ['counters', 'miss-events', 'instruction-event', 'profile'].map((name) => [name, settingFlags[name]!]),
);
const fromShell = (shell: string): Program => ({ name: shell, shell });

export default class Calibrate extends Command {
  static override summary = 'Measure what contention costs on this machine, and propose class thresholds';
  static override description =
    'It needs a quiet machine with two nodes. What it prints is a config file, with the measurements as comments.';
  static override examples = [
    {
      description: 'Calibrate a compute node',
      command: 'srun --exclusive -N 1 dino calibrate >thresholds.yaml',
    },
    {
      description: 'Use your own programs, the hungriest first',
      command:
        "dino calibrate --target './solver small.in' --target ./filter --competitor './solver small.in'",
    },
  ];
  static override flags = {
    runs: Flags.string({ description: 'Runs of each placement', helpValue: 'N', default: '5' }),
    target: Flags.string({
      description: 'A single-threaded shell command to time, instead of the bundled stressors',
      helpValue: 'COMMAND',
      multiple: true,
      multipleNonGreedy: true,
    }),
    competitor: Flags.string({
      description: "The shell command to run on the domain's other cores",
      helpValue: 'COMMAND',
    }),
    json: Flags.boolean({ description: 'Print JSON' }),
    ...measuringFlags,
  };

  async run(): Promise<void> {
    const { flags } = await this.parse(Calibrate);
    const runs = checkFlag(flags, 'runs', wholeNumber(2, 1000));
    await loadConfiguration(flags);
    const print = (result: CalibrationResult): void =>
      this.log(flags.json ? JSON.stringify(result) : drawCalibration(result).join('\n'));

    const machine = describeMachine(readTopology(), readAllocation(process.pid));
    const ground = chooseGround(machine);
    if (!ground)
      return print(
        nothingToShow(
          'the placements need two nodes with memory and two cores each, and this process has fewer: see "dino topology".',
        ),
      );

    const bundled = bundledPrograms(machine, ground);
    const rig = new Rig(
      ground,
      flags.competitor === undefined ? bundled.competitor : fromShell(flags.competitor),
    );
    say(
      `home is node ${ground.home.node} and away is node ${ground.away.node}, with ${count(rig.competitors, 'competitor')}`,
    );
    const calibration = new Calibration(
      rig,
      flags.target?.map(fromShell) ?? bundled.targets,
      toArguments(flags, measuringFlags),
    );
    const interrupted = await runStages(calibration.stages(runs));
    if (interrupted) process.exitCode = interrupted.exitCode;
    else print(calibration.result());
  }
}
