import { median } from '../../../src/util/collections.js';
import { run, secondsOf, UNDER_PERF, underDino } from './tools.js';

const ROUNDS = 40;

const untilEnd = (command: string[]) => secondsOf(() => run(command));

/** Until the last rank's program runs. */
function untilRanksStart(launch: string) {
  const began = performance.timeOrigin + performance.now();
  const starts = run([...launch.split(' '), 'date', '+%s.%N']).split('\n');
  return Math.max(...starts.map(Number)) - began / 1000;
}

const LAUNCHES = [
  'mpirun.mpich -n 2',
  'dino run -- mpirun.mpich -n 2',
  'mpirun.mpich -n 256',
  'dino run -- mpirun.mpich -n 256',
  'mpirun.mpich -n 2 dino run --',
];
const TIMERS: Record<string, () => number> = {
  'node -e 0': () => untilEnd(['node', '-e', '0']),
  'dino run -- true': () => untilEnd(['dino', 'run', '--', 'true']),
  'dino run --record FILE -- true': () => untilEnd([...underDino(), 'true']),
  'numactl -l true': () => untilEnd(['numactl', '-l', 'true']),
  'hwloc-bind all -- true': () => untilEnd(['hwloc-bind', 'all', '--', 'true']),
  'perf stat -I 1000 -- true': () => untilEnd([...UNDER_PERF, 'true']),
  ...Object.fromEntries(LAUNCHES.map((launch) => [`${launch} ...`, () => untilRanksStart(launch)])),
};

export async function startUp() {
  const rounds = Array.from({ length: ROUNDS }, () => Object.values(TIMERS).map((timer) => timer()));
  return [
    ['', 'ms', 'times node -e 0'],
    ...Object.keys(TIMERS).map((name, index) => [
      name,
      (1000 * median(rounds.map((round) => round[index]!))).toFixed(1),
      median(rounds.map((round) => round[index]! / round[0]!)).toFixed(2),
    ]),
  ];
}
