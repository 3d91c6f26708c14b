// Whole runs on the model. Several tables use the same ones, so each is made once.
import { DEFAULTS, type Settings } from '../../src/core/settings/options.js';
import { bundledWorkload } from '../../src/tools/simulator/bundled.js';
import { MACHINES } from '../../src/tools/simulator/machines.js';
import type { Hardware } from '../../src/tools/simulator/model.js';
import { simulate, type Outcome } from '../../src/tools/simulator/simulate.js';
import { mean } from '../../src/util/collections.js';
import { deciderOf, PLUGINS } from '../support/policies.js';

export const SEEDS = Number(process.env.SEEDS ?? 10);

/** Tune on others, so that these stay a fair test. */
export const FIRST_SEED = Number(process.env.FIRST_SEED ?? 101);

/** For tables of very many runs. */
export const FEW_SEEDS = Math.min(SEEDS, 3);

export const modelled = (seeds = SEEDS) =>
  `modelled; ${seeds > 1 ? `seeds ${FIRST_SEED} to ${FIRST_SEED + seeds - 1}` : `seed ${FIRST_SEED}`}`;

export const SENSORS = {
  Counters: {},
  Registers: { counters: false, addressSource: 'registers' },
  Footprints: { counters: false, addressSource: 'off' },
} satisfies Record<string, Partial<Settings>>;

export interface Conditions {
  machine?: keyof typeof MACHINES;
  /** Factors for the model's constants. */
  scale?: Partial<Record<keyof Hardware, number>>;
  settings?: Partial<Settings>;
  seeds?: number;
  stretch?: number;
  hasKernel?: boolean;
}

const known = new Map<string, Outcome>();

/** Without a policy, the baseline. */
export async function runs(name: string, policy?: keyof typeof PLUGINS, conditions: Conditions = {}) {
  const { machine = 'opteron', scale = {}, settings = {}, seeds = SEEDS, stretch, hasKernel } = conditions;
  const usual = MACHINES[machine]();
  const hardware = { ...usual.hardware };
  for (const [key, factor] of Object.entries(scale))
    hardware[key] = hardware[key].ceiling
      ? { ...hardware[key], ceiling: hardware[key].ceiling * factor }
      : hardware[key] * factor;
  const workload = bundledWorkload(name, usual.machine.topology.cores.length, stretch);
  const outcomes: Outcome[] = [];
  for (let seed = FIRST_SEED; seed < FIRST_SEED + seeds; seed++) {
    const key = JSON.stringify([name, policy, machine, scale, policy && settings, stretch, hasKernel, seed]);
    const scenario = { workload, simulated: { ...usual, hardware }, seed, hasKernel };
    const outcome =
      known.get(key) ??
      (await simulate(scenario, { ...DEFAULTS, ...settings }, policy && deciderOf(PLUGINS[policy])));
    if (outcome.fault) throw new Error(outcome.fault);
    known.set(key, outcome);
    outcomes.push(outcome);
  }
  return outcomes;
}

export const timesOf = (outcomes: Outcome[], program?: string) =>
  outcomes.map(
    (outcome) => (outcome.programs.find(({ name }) => name === program) ?? outcome).modelledSeconds,
  );
export const gain = (times: number[], base: number[], measure = mean) =>
  100 * (1 - measure(times) / measure(base));
