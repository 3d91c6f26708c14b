import { once } from 'node:events';
import { readFileSync, writeFileSync } from 'node:fs';
import { setTimeout } from 'node:timers/promises';
import { mean } from '../../../src/collections.js';
import { tQuantile, variance } from '../../../src/experiments/statistics.js';
import { signedPercent } from '../../../src/report/comparison-view.js';
import { cwd, run, secondsOf, start, underDino, usageOf } from './tools.js';

const PAIRS = Number(process.env.PAIRS ?? 5);
const HEAD = ['', 'pairs', 'slowdown', '95% interval'];

/** Runs with and without dino follow each other in changing order, and each pair gives one ratio. */
function slowdown(name: string, time: (wrapper: string[]) => number) {
  const logs = Array.from({ length: PAIRS }, (_, pair) => {
    const arms = [() => Math.log(time(underDino('--no-counters'))), () => -Math.log(time([]))];
    return (pair % 2 ? arms : arms.reverse()).reduce((total, arm) => total + arm(), 0);
  });
  const margin = tQuantile(0.05, PAIRS - 1) * Math.sqrt(variance(logs) / PAIRS);
  const [value, low, high] = [0, -margin, margin].map((offset) =>
    signedPercent(100 * Math.expm1(mean(logs) + offset)),
  );
  return [name, String(PAIRS), value!, `${low} to ${high}`];
}

export async function stream() {
  return [
    HEAD,
    ...['huge', 'small'].map((pages) =>
      slowdown(`4 GiB in ${pages} pages`, (wrapper) =>
        Number(run([...wrapper, 'timed', 'sweep', '4096', '30', pages])),
      ),
    ),
  ];
}

export async function hpcc() {
  const lines = readFileSync('/usr/share/doc/hpcc/examples/_hpccinf.txt', 'utf8').split('\n');
  // The order of the problem, and a grid of one by two.
  writeFileSync(`${cwd}/hpccinf.txt`, lines.with(5, '2000').with(10, '1').with(11, '2').join('\n'));
  const job = ['mpirun.openmpi', '--oversubscribe', '-n', '2', 'hpcc'];
  return [
    HEAD,
    slowdown('hpcc on 2 ranks, with start-up', (wrapper) => secondsOf(() => run([...wrapper, ...job]))),
  ];
}

export async function churn() {
  const child = start([...underDino(), 'timed', 'spawn', '45']);
  const uses = [];
  for (const seconds of [20, 22]) {
    await setTimeout(1000 * seconds);
    uses.push(usageOf(child.pid!, 'timed'));
  }
  await once(child, 'exit');
  return [
    HEAD,
    slowdown('1000 processes a second', (wrapper) => Number(run([...wrapper, 'timed', 'spawn', '4']))),
    [
      `after 20 s and 42 s: ${uses.map(({ descriptors, resident }) => `${descriptors} descriptors, ${resident.toFixed(0)} MiB`).join('; ')}`,
    ],
  ];
}
