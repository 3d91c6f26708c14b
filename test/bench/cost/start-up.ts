import { median } from '../../../src/util/collections.js';
import { run, secondsOf, UNDER_PERF, underDino } from './tools.js';

const ROUNDS = 40;
const COMMANDS = {
  'node -e 0': () => ['node', '-e', '0'],
  'dino run -- true': () => ['dino', 'run', '--', 'true'],
  'dino run --record FILE -- true': () => [...underDino(), 'true'],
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
