import { execFileSync } from 'node:child_process';
import { readFileSync } from 'node:fs';
import { fileURLToPath } from 'node:url';
import { median } from '../../../src/util/collections.js';
import type { Plugin } from '../../../src/index.js';
import { seededRandom } from '../../../src/util/random.js';
import { machineOf, range } from '../../support/machines.js';
import { root } from '../../support/project.js';
import { after, snapshotOf, threadOf } from '../../support/snapshots.js';
import { secondsOf } from './tools.js';

const self = fileURLToPath(import.meta.url);

async function measure() {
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

/** In a process with the supervisor's flags: its small heap makes a decision slower. */
export async function decision() {
  const flags = /^__dino_flags='(.*)'/m.exec(readFileSync(`${root}/bin/dino`, 'utf8'))![1]!.split(' ');
  return JSON.parse(String(execFileSync(process.execPath, [...flags, '--import=tsx', self]))) as string[][];
}

if (process.argv[1] === self) console.log(JSON.stringify(await measure()));
