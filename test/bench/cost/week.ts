import { setFlagsFromString } from 'node:v8';
import { runInNewContext } from 'node:vm';
import { sum } from '../../../src/util/collections.js';
import { DEFAULTS } from '../../../src/core/settings/options.js';
import { seededRandom } from '../../../src/util/random.js';
import { Recorder } from '../../../src/output/recording/recorder.js';
import { JobModel } from '../../../src/output/report/job-model.js';
import { bundledWorkload } from '../../../src/tools/simulator/bundled.js';
import { VirtualClock } from '../../../src/tools/simulator/clock.js';
import { SimulatedHost } from '../../../src/tools/simulator/host.js';
import { MACHINES } from '../../../src/tools/simulator/machines.js';
import { World } from '../../../src/tools/simulator/world.js';
import { Supervisor } from '../../../src/core/supervisor.js';
import { deciderOf, PLUGINS } from '../../support/policies.js';

const DAYS = [1, 3, 5, 7];

setFlagsFromString('--expose-gc');
const collect = runInNewContext('gc') as () => void;

/** The loop and all its listeners, on simulated processes that end and restart. */
async function heapByDay(machine: keyof typeof MACHINES, threads: number, interval: number) {
  const [simulated, clock, random] = [MACHINES[machine](), new VirtualClock(), seededRandom(1)];
  const workload = { ...bundledWorkload('mix', threads), hasSamples: false };
  const world = new World(workload, simulated, random, interval);
  const settings = { ...DEFAULTS, interval, record: 'week.jsonl' };
  const recorder = new Recorder(new JobModel(settings).onLine, () => clock.now);
  const host = new SimulatedHost(world, clock, simulated, { ...workload, kernelBalances: false }, random);
  void new Supervisor(host, deciderOf(PLUGINS.dino), settings, recorder.onEvent).run();

  const heaps = [];
  let restarts = 0;
  for (const day of DAYS) {
    await clock.runUntil(
      () => clock.now >= day * 86_400,
      (seconds) => world.pass(seconds),
    );
    // The model's own list of run times is no growth of dino's.
    restarts += sum(world.runs, (runs) => runs.splice(0).length);
    collect();
    heaps.push((process.memoryUsage().heapUsed / 2 ** 20).toFixed(1));
  }
  return [...[threads, interval, restarts].map(String), ...heaps];
}

/** Larger jobs have longer intervals, or their week would take hours. */
export async function week() {
  return [
    ['threads', 'interval, s', 'restarts', ...DAYS.map((day) => `heap MiB, day ${day}`)],
    await heapByDay('opteron', 16, 1),
    await heapByDay('epyc', 256, 15),
    await heapByDay('epyc', 2560, 120),
  ];
}
