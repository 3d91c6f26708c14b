import { Args, Command, Flags } from '@oclif/core';
import { checkFlag, settingFlagsExcept } from '../flags.js';
import { policyList, wholeNumber } from '../../core/settings/kinds.js';
import { loadChecked } from '../../launch/config/checked.js';
import { UserError } from '../../util/errors.js';
import { requireTopology } from '../../host/linux/sysfs.js';
import { startPolicy } from '../../policy/isolation/start.js';
import { drawSimulation, type PolicyOutcome } from '../../tools/simulator/simulation-view.js';
import { bundledWorkload, WORKLOADS } from '../../tools/simulator/bundled.js';
import {
  machineNamed,
  MACHINES,
  withCurrentHardware,
  type SimulatedMachine,
} from '../../tools/simulator/machines.js';
import { replayOf } from '../../tools/simulator/replay.js';
import { simulate, type Scenario } from '../../tools/simulator/simulate.js';
import { say } from '../../util/stderr.js';
import { describeMachine } from '../../host/topology/machine.js';

type Choice = Partial<Record<'recording' | 'workload' | 'machine' | 'sysroot', string>>;

function chooseMachine({ machine, sysroot }: Choice): SimulatedMachine | undefined {
  if (sysroot === undefined) return machine === undefined ? undefined : machineNamed(machine);
  if (machine !== undefined) throw new UserError('Give --machine or --sysroot, not both.');
  return withCurrentHardware(sysroot, describeMachine(requireTopology(sysroot)));
}

async function chooseJob(choice: Choice): Promise<Omit<Scenario, 'seed'> & { notes: string[] }> {
  if (choice.recording !== undefined) {
    if (choice.workload !== undefined) throw new UserError('Give a recording or --workload, not both.');
    return replayOf(choice.recording, chooseMachine(choice));
  }
  const simulated = chooseMachine(choice) ?? MACHINES.opteron();
  return {
    simulated,
    workload: bundledWorkload(choice.workload ?? 'mix', simulated.machine.topology.cores.length),
    notes: [],
  };
}

export default class Simulate extends Command {
  static override summary = 'Run policies on a modelled machine, on traced programs or a recording';
  static override description =
    'The supervisor, the plugins and the page mover are the real ones. Every time is modelled.';
  static override usage = 'simulate [RECORDING | --workload NAME] [--machine NAME | --sysroot DIR] [FLAGS]';
  static override examples = [
    { description: "The built-in policies on the paper's machine", command: 'dino simulate' },
    {
      description: 'Try a policy of your own',
      command: 'dino simulate --policies dino,./my-policy.mjs --workload hpcc-mpi',
    },
    { description: 'Ask what the others would have done', command: 'dino simulate run.jsonl' },
  ];
  static override args = {
    recording: Args.string({ description: 'A file of "dino run --record"', ignoreStdin: true }),
  };
  static override flags = {
    workload: Flags.string({
      description: `${Object.keys(WORKLOADS).join(', ')} (default: mix)`,
      helpValue: 'NAME',
    }),
    machine: Flags.string({
      description: `${Object.keys(MACHINES).join(', ')} (default: the recording's, or opteron)`,
      helpValue: 'NAME',
    }),
    sysroot: Flags.string({
      description: "Take the machine's shape from DIR/sys; / is this machine",
      helpValue: 'DIR',
    }),
    policies: Flags.string({
      description: 'The policies to set against the baseline',
      helpValue: 'POLICY,...',
      default: 'dino,di-migrate,di-plain',
    }),
    seed: Flags.string({
      description: 'Chooses the starting placement and the noise',
      helpValue: 'N',
      default: '1',
    }),
    json: Flags.boolean({ description: 'Print JSON' }),
    ...settingFlagsExcept(
      'policy',
      'record',
      'quiet',
      'verbose',
      'dry-run',
      'pin',
      'respect-bindings',
      'miss-events',
      'instruction-event',
      'kernel-balancing',
    ),
  };

  async run(): Promise<void> {
    const { args, flags } = await this.parse(Simulate);
    const seed = checkFlag(flags, 'seed', wholeNumber(0, 2 ** 31 - 1));
    const configurations = [];
    for (const policy of new Set(checkFlag(flags, 'policies', policyList)))
      configurations.push(await loadChecked({ ...flags, policy }));
    const { notes, ...job } = await chooseJob({ ...flags, ...args });
    const scenario = { ...job, seed };

    const baseline = await simulate(scenario, configurations[0]!.settings, undefined);
    const policies: PolicyOutcome[] = [{ policy: 'baseline', modelledImprovementPercent: 0, ...baseline }];
    for (const { settings, policyUrl } of configurations) {
      const policy =
        policyUrl === undefined ? undefined : startPolicy(policyUrl, settings.policyOptions, say);
      const outcome = await simulate(scenario, { ...settings, pin: 'domain' }, policy);
      policies.push({
        policy: settings.policy,
        modelledImprovementPercent: 100 * (1 - outcome.modelledSeconds / baseline.modelledSeconds),
        ...outcome,
      });
    }
    const simulation = {
      modelled: true,
      workload: job.workload.name,
      machine: job.simulated.name,
      seed,
      notes,
      policies,
    } as const;
    this.log(flags.json ? JSON.stringify(simulation) : drawSimulation(simulation).join('\n'));
    process.exitCode = Number(policies.some(({ fault }) => fault));
  }
}
