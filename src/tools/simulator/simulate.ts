import { groupBy, mean } from '../../util/collections.js';
import type { Settings } from '../../core/settings/options.js';
import type { Emit } from '../../core/events.js';
import type { Decider } from '../../policy/decider.js';
import { seededRandom } from '../../util/random.js';
import { Supervisor } from '../../core/supervisor.js';
import { VirtualClock } from './clock.js';
import { SimulatedHost } from './host.js';
import { SimulatedKernel } from './kernel.js';
import type { SimulatedMachine } from './machines.js';
import { MEASURED_ERROR } from './registers.js';
import { TRACE_PAGE_BYTES } from './traces.js';
import type { Workload } from './workload.js';
import { World } from './world.js';

export interface Scenario {
  readonly workload: Workload;
  readonly simulated: SimulatedMachine;
  /** Chooses the starting placement, and the noise. */
  readonly seed: number;
  /** Whether threads wander and the kernel's balancing is on, as on most machines today. The paper's had neither. */
  readonly hasKernel?: boolean;
}

/** Every time in it is modelled. */
export interface Outcome {
  /** For a mix, the mean over its processes. */
  readonly modelledSeconds: number;
  /** For a mix, the same for each program. */
  readonly programs: readonly { readonly name: string; readonly modelledSeconds: number }[];
  /** The length of the whole simulation, in which the moves were made. */
  readonly simulatedSeconds: number;
  readonly threadMigrations: number;
  /** In pages of 4 KiB. */
  readonly pagesMoved: number;
  readonly locality: number;
  /** Why the policy was dropped, if it was. */
  readonly fault: string | null;
}

const MOST_PAGES_IN_BUNDLE = 64;

/** Small pages are simulated in bundles, which is as fine as the traces are and many times quicker. */
function inBundles(simulated: SimulatedMachine, settings: Settings): SimulatedMachine {
  const { hardware } = simulated;
  if (hardware.unitBytes > TRACE_PAGE_BYTES) return simulated;
  const pages = Math.min(MOST_PAGES_IN_BUNDLE, 2 ** Math.floor(Math.log2(settings.migrationPages)));
  return {
    ...simulated,
    hardware: {
      ...hardware,
      unitBytes: pages * TRACE_PAGE_BYTES,
      userStallSeconds: pages * hardware.userStallSeconds,
      flushSeconds: pages * hardware.flushSeconds,
    },
  };
}

/** Runs the real supervisor with this policy, or with none the baseline, to the end of the job. It closes the policy. */
export async function simulate(
  { workload, simulated: machine, seed, hasKernel = false }: Scenario,
  settings: Settings,
  policy: Decider | undefined,
  listener?: Emit,
): Promise<Outcome> {
  const simulated = inBundles(machine, settings);
  const clock = new VirtualClock();
  // Apart, so that every policy starts from the same placement whatever it draws later.
  const world = new World(workload, simulated, seededRandom(seed));
  const asksForRegisters = settings.addressSource === 'registers';
  const hasSamples = asksForRegisters || (workload.hasSamples && settings.addressSource !== 'off');
  const registersError = workload.registersError ?? (asksForRegisters ? MEASURED_ERROR : undefined);
  const host = new SimulatedHost(
    world,
    clock,
    simulated,
    { ...workload, hasSamples, registersError, kernelBalances: hasKernel },
    seededRandom(~seed),
  );
  const kernel = hasKernel ? new SimulatedKernel(world, simulated, seededRandom(seed + 2 ** 16)) : undefined;
  let fault: string | null = null;
  const decider =
    policy &&
    ({
      loaded: policy.loaded,
      isBuiltIn: policy.isBuiltIn,
      decide: (snapshot) => clock.stopFor(policy.decide(snapshot)),
      close: () => policy.close(),
    } satisfies Decider);
  const supervisor =
    decider &&
    new Supervisor(host, decider, { ...settings, dryRun: false, record: '', quiet: false }, (event) => {
      if (event.type === 'fault') fault ??= event.text;
      listener?.(event);
    });
  try {
    await Promise.race([
      clock.runUntil(
        () => world.isOver,
        (seconds) => {
          kernel?.catchUp();
          return world.pass(seconds);
        },
      ),
      ...(supervisor ? [supervisor.run()] : []),
    ]);
  } finally {
    policy?.close();
  }

  const times = world.completionSeconds;
  const programs =
    workload.kind === 'mix'
      ? groupBy(workload.processes.keys(), (slot) => workload.processes[slot]!.name)
      : [];
  return {
    modelledSeconds: mean(times),
    programs: [...programs].map(([name, slots]) => ({
      name,
      modelledSeconds: mean(slots.map((slot) => times[slot]!)),
    })),
    simulatedSeconds: world.seconds,
    threadMigrations: world.threadMigrations,
    pagesMoved: (host.memory.movedBytes + (kernel?.movedBytes ?? 0)) / TRACE_PAGE_BYTES,
    locality: world.locality,
    fault,
  };
}
