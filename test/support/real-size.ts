// Jobs as large as real ones for the model, each with the least that must move.
import { DEFAULTS, type Settings } from '../../src/core/settings/options.js';
import type { Emit } from '../../src/core/events.js';
import type { SimulatedMachine } from '../../src/tools/simulator/machines.js';
import { CURVE_BYTES, instructionSecondsAt } from '../../src/tools/simulator/model.js';
import { simulate } from '../../src/tools/simulator/simulate.js';
import type { ProcessPlan } from '../../src/tools/simulator/workload.js';
import { range } from './machines.js';
import { deciderOf, PLUGINS } from './policies.js';

export const GIB = 2 ** 30;
const [HUNGRY, QUIET] = [200, 0.1];

export const SENSORS = {
  counters: {},
  registers: { counters: false, addressSource: 'registers' },
  footprints: { counters: false, addressSource: 'off' },
} satisfies Record<string, Partial<Settings>>;

export interface SizedJob {
  /** Each has its memory on one node, or else where its threads start. A thread is its CPU and its miss rate. */
  processes: { node?: number; bytes: number; threads: [cpu: number, misses: number][] }[];
  leastMoves: number;
  leastBytes: number;
}

function shapeOf({ machine }: SimulatedMachine) {
  const [cores, nodes] = [machine.topology.cores.length, machine.movableNodes.size];
  return { cores, nodes, perNode: cores / nodes, perCache: machine.domains[0]!.cpus.length };
}

export const SIZED_JOBS = {
  /** Streaming threads of one process start on one node, and each has a part of its own. */
  'packed team'(on, bytes) {
    const { nodes, perNode } = shapeOf(on);
    const count = Math.min(nodes, perNode);
    const threads = range(count).map((cpu): [number, number] => [cpu, HUNGRY]);
    return { processes: [{ bytes, threads }], leastMoves: count - 1, leastBytes: bytes * (1 - 1 / count) };
  },
  /** One thread filled the array that all then use in parts. */
  'serial first touch'(on, bytes) {
    const { cores, nodes } = shapeOf(on);
    const threads = range(cores).map((cpu): [number, number] => [cpu, HUNGRY]);
    return { processes: [{ node: 0, bytes, threads }], leastMoves: 0, leastBytes: bytes * (1 - 1 / nodes) };
  },
  /** The first quarter of the ranks is hungry. A cache keeps its part of those, and the rest change places with quiet ones. */
  'uneven ranks'(on, bytes) {
    const { cores, nodes, perNode, perCache } = shapeOf(on);
    const hungry = cores / 4;
    const kept = (size: number, bins: number) =>
      range(bins).reduce(
        (all, bin) => all + Math.max(0, Math.min(hungry - bin * size, Math.floor(hungry / bins) || 1)),
        0,
      );
    return {
      processes: range(cores).map((cpu) => ({
        bytes: cpu < hungry ? bytes / hungry : 2 ** 20,
        threads: [[cpu, cpu < hungry ? HUNGRY : QUIET]],
      })),
      leastMoves: 2 * (hungry - kept(perCache, cores / perCache)),
      leastBytes: bytes * (1 - kept(perNode, nodes) / hungry),
    };
  },
  'like ranks'(on, bytes) {
    const { cores } = shapeOf(on);
    const processes = range(cores).map((cpu) => ({ bytes: bytes / cores, threads: [[cpu, HUNGRY]] }));
    return { processes, leastMoves: 0, leastBytes: 0 } as SizedJob;
  },
} satisfies Record<string, (on: SimulatedMachine, bytes: number) => SizedJob>;

interface Run {
  /** What each thread would take alone. */
  seconds: number;
  policy?: keyof typeof PLUGINS;
  settings?: Partial<Settings>;
  hasKernel?: boolean;
  /** Whether the threads wait for each other, and so end together. */
  isLockstep?: boolean;
  seed?: number;
  listener?: Emit;
}

/** Without a policy, the baseline. */
export function runSized({ processes }: SizedJob, simulated: SimulatedMachine, run: Run) {
  const { seconds, policy, settings, hasKernel, isLockstep, seed = 1, listener } = run;
  const { machine, hardware } = simulated;
  const plans = processes.map(({ node, bytes, threads }): ProcessPlan => {
    const each = Math.ceil(bytes / threads.length / hardware.unitBytes) * hardware.unitBytes;
    return {
      name: 'app',
      bytes: each * threads.length,
      memoryShares: node === undefined ? undefined : new Map([[node, 1]]),
      threads: threads.map(([cpu, misses], index) => ({
        domain: machine.domainOfCpu.get(cpu)!.id,
        uses: [{ offsetBytes: index * each, bytes: each, share: 1 }],
        phases: [
          {
            instructions: seconds / instructionSecondsAt(hardware, isLockstep ? HUNGRY : misses),
            curve: CURVE_BYTES.map(() => misses),
            footprintBytes: each,
          },
        ],
      })),
    };
  });
  const kind = isLockstep ? 'lockstep' : 'once';
  const workload = { name: '', kind, hasCounters: true, hasSamples: true, processes: plans } as const;
  return simulate(
    { workload, simulated, seed, hasKernel },
    { ...DEFAULTS, ...settings },
    policy && deciderOf(PLUGINS[policy]),
    listener,
  );
}
