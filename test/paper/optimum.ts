// How far a policy's placement is from the best, on cases small enough to try every one.
import { mean } from '../../src/util/collections.js';
import { DEFAULTS } from '../../src/config/options.js';
import { seededRandom, shuffled } from '../../src/util/random.js';
import { evenTopology, OPTERON } from '../../src/simulator/machines.js';
import { ContentionModel, missesAt } from '../../src/simulator/model.js';
import { MPI_PROGRAMS, PROGRAMS, tracesOf } from '../../src/simulator/traces.js';
import { classRules } from '../../src/supervisor/snapshot.js';
import { describeMachine } from '../../src/topology/machine.js';
import { range } from '../support/machines.js';
import { PLUGINS } from '../support/policies.js';
import { runnerOf } from '../support/section-two.js';
import { domainsByThread, snapshotOf, threadOf } from '../support/snapshots.js';
import { writeTable } from './output.js';

const CASES = 200;
const THREADS = 8;

/** Every way to fill domains of one size, up to their order: each thread's domain. */
function* placements(seats: number, domains: number[] = []): Generator<number[]> {
  if (domains.length === THREADS) return yield domains;
  for (let domain = 0; domain <= Math.max(-1, ...domains) + 1 && domain < THREADS / seats; domain++)
    if (domains.filter((other) => other === domain).length < seats)
      yield* placements(seats, [...domains, domain]);
}

export async function optimum() {
  const rows = [['Machine', 'By chance', 'di-migrate', 'dino']];
  const windows = [...PROGRAMS, ...MPI_PROGRAMS].map((name) => tracesOf(name)[0]!.windows);
  for (const seats of [2, 4]) {
    const machine = describeMachine(evenTopology(THREADS / seats, 1, seats, 2 * 2 ** 20));
    const [model, random, all] = [
      new ContentionModel(machine, OPTERON),
      seededRandom(1),
      [...placements(seats)],
    ];
    const pick = <T>(items: readonly T[]) => items[Math.floor(random() * items.length)]!;
    const distances = range(CASES).map(() => {
      const curves = range(THREADS).map(() => pick(pick(windows)).slice(0, 4));
      const solo = curves.map(
        (curve) => OPTERON.instructionSeconds + (missesAt(curve, 2.5 * 2 ** 20) / 1000) * OPTERON.missSeconds,
      );
      const settled = (domains: number[]) => {
        const runners = curves.map((curve, index) => runnerOf(curve, domains[index]!, domains[index]!));
        model.settle(runners);
        return runners;
      };
      const cost = (domains: number[]) =>
        mean(settled(domains).map(({ speed }, index) => 1 / speed / solo[index]!));
      const start = shuffled(all[0]!, random);
      const threads = settled(start).map(({ misses, domain }, id) => threadOf(id, misses, { domain }));
      const snapshot = snapshotOf(machine, threads, { classes: classRules(DEFAULTS, 'counters') });
      const chosen = (['di-migrate', 'dino'] as const).map((name) => {
        const plan = domainsByThread(PLUGINS[name].create().decide(snapshot));
        return cost(range(THREADS).map((id) => plan.get(id)!));
      });
      const costs = all.map(cost);
      return [mean(costs), ...chosen].map((value) => 100 * (value / Math.min(...costs) - 1));
    });
    const cell = (values: number[]) => `${mean(values).toFixed(1)}% (${Math.max(...values).toFixed(1)}%)`;
    rows.push([
      `${THREADS / seats} domains of ${seats} cores`,
      ...range(3).map((column) => cell(distances.map((row) => row[column]!))),
    ]);
  }
  await writeTable('optimum', rows);
}
