import { setFlagsFromString } from 'node:v8';
import { runInNewContext } from 'node:vm';
import { median } from '../../../src/collections.js';
import { DEFAULTS } from '../../../src/config/options.js';
import type { Plugin } from '../../../src/index.js';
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
import { machineOf, range } from '../../support/machines.js';
import { deciderOf, PLUGINS } from '../../support/policies.js';
import { root } from '../../support/project.js';
import { after, snapshotOf, threadOf } from '../../support/snapshots.js';
import { secondsOf } from './tools.js';

export async function decision() {
  // The policy as it is shipped.
  const { default: plugin } = (await import(`${root}/dist/plugins/dino.js`)) as { default: Plugin };
  const machine = machineOf(
    range(8).map(() => [16, 16, 16, 16]),
    2,
  );
  const rows = [409, 1024, 4096].map((threads) => {
    const random = seededRandom(1);
    const fresh = snapshotOf(
      machine,
      range(threads).map((id) => {
        const [intensity, domain] = [10 ** (3.5 * random() - 1), Math.floor(32 * random())];
        return threadOf(id, intensity, {
          process: id >> 2,
          domain,
          home: domain >> 2,
          hotBytes: 2 ** 30 * random(),
          history: range(10).map(() => intensity),
        });
      }),
    );
    const settled = after(fresh, plugin.create({}).decide(fresh));
    const policy = plugin.create({});
    const times = [fresh, settled].map(
      (snapshot) => 1000 * median(range(200).map(() => secondsOf(() => policy.decide(snapshot)))),
    );
    return [
      String(threads),
      ...times.map((time) => time.toFixed(2)),
      ((1000 * times[0]!) / threads).toFixed(2),
    ];
  });
  return [['threads on 32 domains', 'first placement, ms', 'settled, ms', 'first, µs a thread'], ...rows];
}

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
