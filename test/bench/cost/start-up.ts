import { median } from '../../../src/util/collections.js';
import { run, secondsOf, UNDER_PERF, underDino } from './tools.js';

const ROUNDS = 40;
const MPIRUN = ['mpirun.mpich', '-n', '2'];
const COMMANDS = {
  'node -e 0': () => ['node', '-e', '0'],
  'dino run -- true': () => ['dino', 'run', '--', 'true'],
  'dino run --record FILE -- true': () => [...underDino(), 'true'],
  'dino run -- mpirun -n 2 true': () => ['dino', 'run', '--', ...MPIRUN, 'true'],
  '… with --placement launcher': () => ['dino', 'run', '--placement=launcher', '--', ...MPIRUN, 'true'],
  'mpirun -n 2 dino run -- true': () => [...MPIRUN, 'dino', 'run', '--', 'true'],
  'numactl -l true': () => ['numactl', '-l', 'true'],
  'hwloc-bind all -- true': () => ['hwloc-bind', 'all', '--', 'true'],
  'perf stat -I 1000 -- true': () => [...UNDER_PERF, 'true'],
};

export async function startUp() {
  const rounds = Array.from({ length: ROUNDS }, () =>
    Object.values(COMMANDS).map((command) => secondsOf(() => run(command()))),
  );
  return [
    ['', 'ms', 'times node -e 0'],
    ...Object.keys(COMMANDS).map((name, index) => [
      name,
      (1000 * median(rounds.map((round) => round[index]!))).toFixed(1),
      median(rounds.map((round) => round[index]! / round[0]!)).toFixed(2),
    ]),
  ];
}
