// What the profile of a recorded job costs, and whether it names the functions that perf does.
import { readFileSync, writeFileSync } from 'node:fs';
import { demangle } from '../../../src/host/linux/demangle.js';
import type { HostReport } from '../../../src/output/report/host-report.js';
import { addTo, mean, sum } from '../../../src/util/collections.js';
import { range } from '../../support/machines.js';
import { MELT } from '../scenarios.js';
import { mdrun, prepareWater } from './bindings.js';
import { interval, linesOf, onCpu, percent } from './rounds.js';
import { cpuSecondsIn, withTimes } from './slowdown.js';
import { cwd, run, start, underDino } from './tools.js';

const ROUNDS = Number(process.env.ROUNDS ?? 6);

/** A recorded job and an unrecorded one, both under dino, take turns on one CPU. */
export async function profileCost() {
  const timesOf = (second: number) => async (dino: string[]) => {
    const lines = await linesOf(
      start(onCpu(0, withTimes([...dino, 'timed', 'fill', '8192', '100', String(second)])), 'pipe'),
    );
    return [...lines[1]!.split(' ').map(Number), cpuSecondsIn(lines.at(-1)!)];
  };
  const rounds: number[][][] = [];
  for (const round of range(ROUNDS)) {
    const order = <T>(pair: T[]) => (round % 2 ? pair.toReversed() : pair);
    rounds.push(
      order(
        await Promise.all(
          order([underDino(), ['dino', 'run', '--']]).map(timesOf(Math.ceil(Date.now() / 1000) + 1)),
        ),
      ),
    );
  }
  const rows = ['touching it', 'reading it 100 times', "both, with dino's own time"].map((name, part) => {
    const costs = rounds.map(([recorded, other]) => recorded![part]! / other![part]! - 1);
    const seconds = mean(rounds.map(([, other]) => other![part]!));
    return [name, seconds.toFixed(1), percent(mean(costs)), interval(costs)];
  });
  return [['8 GiB in small pages', 'CPU seconds', 'Cost of recording', '95% interval'], ...rows];
}

const NUMPY = `import numpy as np
a, b, m = np.ones(20_000_000), np.random.rand(20_000_000), np.random.rand(700, 700)
for _ in range(40): a += b; a *= 0.5; m @ m; np.sort(b[:2_000_000])`;

/** Shares of the time by function. A function without a symbol counts as its file, because perf gives only addresses. */
function sharesOfPerf() {
  const shares = new Map<string, number>();
  const text = run('perf report --stdio --no-demangle -q -t | --sort dso,sym'.split(' '));
  for (const [, share, file, symbol] of text.matchAll(/^ *([\d.]+)% *\|(\S+) *\|\[.\] (\S+)/gm))
    addTo(shares, symbol!.startsWith('0x') ? file! : demangle(symbol!), Number(share) / 100);
  return [...shares].sort(([, a], [, b]) => b - a);
}

export function profileAgreement() {
  prepareWater();
  const input = readFileSync('/usr/share/doc/hpcc/examples/_hpccinf.txt', 'utf8').split('\n');
  writeFileSync(`${cwd}/hpccinf.txt`, input.with(5, '2500').with(10, '1').with(11, '2').join('\n'));
  writeFileSync(`${cwd}/melt.in`, `${MELT.map((line) => line.replace(/^run .*/, 'run 400')).join('\n')}\n`);
  writeFileSync(`${cwd}/arrays.py`, NUMPY);
  const jobs = {
    GROMACS: `env OMP_NUM_THREADS=2 gmx ${mdrun(5000)} -ntmpi 1`,
    LAMMPS: 'mpirun.openmpi -n 2 lmp -in melt.in -log none',
    hpcc: 'mpirun.openmpi -n 2 hpcc',
    NumPy: 'python3 arrays.py',
  };
  const rows = Object.entries(jobs).map(([name, job]) => {
    const words = `dino run --record ${name}.jsonl -- perf record -q -N -e cpu-clock:u -F 499 -- ${job}`;
    run(words.split(' '));
    if (process.env.ROWS) console.log(run(['dino', 'report', `${name}.jsonl`]));
    const report: HostReport = JSON.parse(run(['dino', 'report', '--json', `${name}.jsonl`])).hosts[0];
    const own = new Map<string, number>();
    for (const one of report.functions) addTo(own, one.name.includes('+0x') ? one.file : one.name, one.share);
    const top = sharesOfPerf().slice(0, 3);
    if (process.env.ROWS) console.log(sharesOfPerf().slice(0, 8));
    const show = (share = 0) => (100 * share).toFixed(0);
    return [
      name,
      report.seconds.toFixed(0),
      top.map(([, share]) => show(share)).join(', '),
      top.map(([one]) => show(own.get(one))).join(', '),
      String(sum(top, ([one]) => Number(own.has(one)))),
    ];
  });
  return [['Job', 'Seconds', "perf's first three, %", 'The same in dino, %', 'Listed by dino'], ...rows];
}
