import { setFlagsFromString } from 'node:v8';
import { runInNewContext } from 'node:vm';
import { DEFAULTS } from '../../../src/config/options.js';
import { seededRandom } from '../../../src/random.js';
import { Recorder } from '../../../src/recording/recorder.js';
import { Status } from '../../../src/report/status.js';
import { Summary } from '../../../src/report/summary.js';
import { bundledWorkload } from '../../../src/simulator/bundled.js';
import { VirtualClock } from '../../../src/simulator/clock.js';
import { SimulatedHost } from '../../../src/simulator/host.js';
import { MACHINES } from '../../../src/simulator/machines.js';
import { World } from '../../../src/simulator/world.js';
import { Supervisor } from '../../../src/supervisor/supervisor.js';
import { deciderOf, PLUGINS } from '../../support/policies.js';

/** The loop and all its listeners, on 16 simulated processes that end and restart. */
export async function week() {
  setFlagsFromString('--expose-gc');
  const collect = runInNewContext('gc') as () => void;
  const [simulated, clock, random] = [MACHINES.opteron(), new VirtualClock(), seededRandom(1)];
  const workload = { ...bundledWorkload('mix', 16), hasSamples: false };
  const world = new World(workload, simulated, random, 1);
  const settings = { ...DEFAULTS, record: 'week.jsonl' };
  const [summary, status, recorder] = [
    new Summary(settings),
    new Status({ settings, policyUrl: undefined, label: '' }),
    new Recorder(
      () => {},
      () => clock.now,
    ),
  ];
  const host = new SimulatedHost(world, clock, simulated, workload, random);
  void new Supervisor(host, deciderOf(PLUGINS.dino), settings, (event) => {
    summary.add(event);
    status.hear(event);
    recorder.hear(event);
  }).run();

  const rows = [['day', 'processes so far', 'heap MiB']];
  for (let day = 1; day <= 7; day++) {
    await clock.runUntil(
      () => clock.now >= day * 86_400,
      (seconds) => world.pass(seconds),
    );
    collect();
    rows.push([
      String(day),
      String(world.runs.flat().length),
      (process.memoryUsage().heapUsed / 2 ** 20).toFixed(1),
    ]);
  }
  return rows;
}
