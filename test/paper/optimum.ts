// How far a policy's placement is from the best, on cases small enough to try every one.
import { DEFAULTS } from '../../src/core/settings/options.js';
import type { Thread } from '../../src/index.js';
import { intensityOfFarShare } from '../../src/core/memory/far-share.js';
import {
  evenTopology,
  OPTERON,
  withCurrentHardware,
  type SimulatedMachine,
} from '../../src/tools/simulator/machines.js';
import { ContentionModel, instructionSecondsAt, missesAt } from '../../src/tools/simulator/model.js';
import { drawError, farShareAt, MEASURED_ERROR } from '../../src/tools/simulator/registers.js';
import {
  MPI_PROGRAMS,
  PAGES_IN_SECOND,
  PROGRAMS,
  TRACE_PAGE_BYTES,
  tracesOf,
} from '../../src/tools/simulator/traces.js';
import { classRules } from '../../src/core/measure/snapshot.js';
import { describeMachine } from '../../src/host/topology/machine.js';
import { mean } from '../../src/util/collections.js';
import { seededRandom, shuffled } from '../../src/util/random.js';
import { MIB } from '../../src/util/units.js';
import { range } from '../support/machines.js';
import { PLUGINS } from '../support/policies.js';
import { runnerOf } from '../support/section-two.js';
import { domainsByThread, snapshotOf, threadOf } from '../support/snapshots.js';
import { printTable } from '../docs/figures.js';
import { FIRST_SEED, SEEDS, SENSORS } from './runs.js';

const CASES_PER_SEED = 20;
const THREADS = 8;
const SECONDS = 60;
const POLICIES = ['di-migrate', 'dino', 'traffic'] as const;

const opteron = (nodes: number): SimulatedMachine => ({
  name: `opteron, ${nodes} nodes`,
  machine: describeMachine(evenTopology(nodes, 1, THREADS / nodes, 2 * MIB)),
  hardware: OPTERON,
});
const MACHINES = [
  opteron(4),
  opteron(2),
  withCurrentHardware('epyc, 2 nodes of 2 caches', describeMachine(evenTopology(2, 2, 2, 8 * MIB))),
];

/** Every way to fill domains of one size, up to their order: each thread's domain. */
function* placements(seats: number, domains: number[] = []): Generator<number[]> {
  if (domains.length === THREADS) return yield domains;
  for (let domain = 0; domain <= Math.max(-1, ...domains) + 1 && domain < THREADS / seats; domain++)
    if (domains.filter((other) => other === domain).length < seats)
      yield* placements(seats, [...domains, domain]);
}

/** With two domains to a node, it also matters which share one. */
function allPlacements({ machine: { domains, topology } }: SimulatedMachine) {
  const orders = domains.length > topology.nodes.length ? ['0123', '0213', '0231'] : ['0123'];
  return [...placements(THREADS / domains.length)].flatMap((some) =>
    orders.map((order) => some.map((domain) => Number(order[domain]))),
  );
}

/** By sensor: by how many per cent chance, and each policy, is behind the best. */
function tryCase(simulated: SimulatedMachine, all: number[][], random: () => number) {
  const { machine, hardware } = simulated;
  const model = new ContentionModel(machine, hardware);
  const pick = <T>(items: readonly T[]) => items[Math.floor(random() * items.length)]!;
  const errors = new Map(
    [...PROGRAMS, ...MPI_PROGRAMS].map((name) => [name, drawError(MEASURED_ERROR, random)]),
  );
  const programs = range(THREADS).map(() => {
    const name = pick([...errors.keys()]);
    const window = pick(tracesOf(name)[0]!.windows);
    const curve = window.slice(0, 4);
    const alone = missesAt(
      curve,
      hardware.privateCacheBytes + machine.domains[0]!.cores.length * machine.cacheShareBytes,
    );
    const solo = instructionSecondsAt(hardware, alone);
    return { curve, solo, error: errors.get(name)!, hotBytes: window[PAGES_IN_SECOND]! * TRACE_PAGE_BYTES };
  });
  const settled = (domains: number[]) => {
    const runners = programs.map(({ curve }, id) =>
      runnerOf(curve, domains[id]!, model.nodeOf(domains[id]!)),
    );
    model.settle(runners);
    return runners;
  };
  const cost = (domains: number[]) =>
    mean(settled(domains).map(({ speed }, id) => 1 / speed / programs[id]!.solo));

  function read(sensor: string, id: number, misses: number): Pick<Thread, 'intensity' | 'farShare'> {
    if (sensor === 'Counters') return { intensity: misses };
    if (sensor === 'Footprints') return { intensity: programs[id]!.hotBytes / machine.cacheShareBytes };
    const farShare = farShareAt(misses, programs[id]!.error);
    return { intensity: intensityOfFarShare(farShare), farShare };
  }

  const start = shuffled(all[0]!, random);
  function endUnder(name: (typeof POLICIES)[number], sensor: string) {
    const [policy, source] = [
      PLUGINS[name].create(),
      sensor === 'Counters' ? 'counters' : 'footprint',
    ] as const;
    let [domains, histories] = [start, programs.map((): number[] => [])];
    for (let seconds = 0; seconds < SECONDS; seconds++) {
      const threads = settled(domains).map(({ misses, domain }, id) => {
        const reading = read(sensor, id, misses);
        const history = [...histories[id]!, reading.intensity].slice(-DEFAULTS.classWindow);
        const { hotBytes } = programs[id]!;
        return threadOf(id, 0, {
          ...reading,
          history,
          domain,
          placed: seconds > 0,
          home: model.nodeOf(domain),
          hotBytes,
        });
      });
      const plan = domainsByThread(
        policy.decide(
          snapshotOf(machine, threads, { seconds, source, classes: classRules(DEFAULTS, source) }),
        ),
      );
      [domains, histories] = [
        range(THREADS).map((id) => plan.get(id)!),
        threads.map(({ history }) => [...history]),
      ];
    }
    return domains;
  }

  const costs = all.map(cost);
  return Object.keys(SENSORS).map((sensor) =>
    [mean(costs), ...POLICIES.map((name) => cost(endUnder(name, sensor)))].map(
      (value) => 100 * (value / Math.min(...costs) - 1),
    ),
  );
}

export async function optimum() {
  const rows = [['Machine', 'Sensor', 'By chance', ...POLICIES]];
  const cell = (values: number[]) => `${mean(values).toFixed(1)}% (${Math.max(...values).toFixed(1)}%)`;
  for (const simulated of MACHINES) {
    const all = allPlacements(simulated);
    const cases = range(SEEDS, FIRST_SEED)
      .map(seededRandom)
      .flatMap((random) => range(CASES_PER_SEED).map(() => tryCase(simulated, all, random)));
    Object.keys(SENSORS).forEach((sensor, row) =>
      rows.push([
        simulated.name,
        sensor,
        ...range(1 + POLICIES.length).map((column) => cell(cases.map((one) => one[row]![column]!))),
      ]),
    );
  }
  printTable('optimum', rows);
}
