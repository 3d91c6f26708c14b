import { execFileSync } from 'node:child_process';
import { readFileSync } from 'node:fs';
import { fileURLToPath } from 'node:url';
import { mean, median } from '../../../src/util/collections.js';
import type { Plan, Plugin, Snapshot } from '../../../src/index.js';
import { seededRandom } from '../../../src/util/random.js';
import { machineOf, range } from '../../support/machines.js';
import { root } from '../../support/project.js';
import { after, snapshotOf, threadOf } from '../../support/snapshots.js';
import { secondsOf } from './tools.js';

const self = fileURLToPath(import.meta.url);

const MACHINE = machineOf(
  range(8).map(() => [16, 16, 16, 16]),
  2,
);

function tiedTo(domain: number) {
  const [allowedDomains, togetherDomains] = [true, false].map((isNear) =>
    range(32).filter((other) => (other >> 2 === domain >> 2) === isNear),
  );
  return { allowedDomains, togetherDomains };
}

function afterWholeMoves(snapshot: Snapshot, plan: Plan) {
  const next = after(snapshot, plan);
  const threads = next.threads.map((thread) => ({
    ...thread,
    home: thread.domain >> 2,
    ...(thread.togetherDomains && tiedTo(thread.domain)),
  }));
  return { ...next, threads };
}

/** `packed` starts with the hungry half of the threads on half of the nodes, and `processes` with four threads that cannot be parted. */
function snapshotFor(threads: number, start: string) {
  const random = seededRandom(1);
  const all = range(threads).map((id) => {
    const share = start === 'random' ? random() : ((id >> 2) * 4) / threads;
    const [intensity, domain] = [
      10 ** (3.5 * share - 1),
      Math.floor(32 * (start === 'random' ? random() : share)),
    ];
    return threadOf(id, intensity, {
      process: id >> 2,
      domain,
      home: domain >> 2,
      hotBytes: 2 ** 28 * random(),
      history: range(10).map(() => intensity),
      ...(start === 'processes' && tiedTo(domain)),
    });
  });
  return snapshotOf(MACHINE, all);
}

async function measure() {
  const rows = [
    ['32 domains', 'start', 'threads', 'first placement, ms', 'settled, ms', 'first, µs a thread'],
  ];
  for (const name of ['dino', 'traffic']) {
    // The policy as it is shipped.
    const { default: plugin } = (await import(`${root}/dist/plugins/${name}.js`)) as { default: Plugin };
    for (const start of ['random', 'packed', 'processes'])
      for (const threads of [409, 4096]) {
        const fresh = snapshotFor(threads, start);
        const first = 1000 * median(range(9).map(() => secondsOf(() => plugin.create({}).decide(fresh))));
        const policy = plugin.create({});
        const settled = afterWholeMoves(fresh, policy.decide(fresh));
        // The mean, because only some intervals have a search.
        const later =
          1000 *
          mean(range(100, 1).map((seconds) => secondsOf(() => policy.decide({ ...settled, seconds }))));
        const figures = [first, later, (1000 * first) / threads].map((time) => time.toFixed(2));
        rows.push([name, start, String(threads), ...figures]);
      }
  }
  return rows;
}

/** In a process with the supervisor's flags: its small heap makes a decision slower. */
export async function decision() {
  const flags = /__dino_flags='(.*)'/.exec(readFileSync(`${root}/bin/lib/node.sh`, 'utf8'))![1]!.split(' ');
  return JSON.parse(String(execFileSync(process.execPath, [...flags, '--import=tsx', self]))) as string[][];
}

if (process.argv[1] === self) console.log(JSON.stringify(await measure()));
