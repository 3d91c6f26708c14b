import { expect, test } from 'vitest';
import { StolenTime } from '../../src/host/linux/cpu-times.js';
import { BusyThreads } from '../../src/core/measure/busy-threads.js';
import { range } from '../support/machines.js';

/** Of one process, whose threads each run and wait for so much of a second. */
function countBusy(times: number[][], stolenShare = 0) {
  const process = { id: 1, name: 'app', program: 'app', parentId: undefined };
  const threads = times.map((_, id) => ({ id, process, runSeconds: 0, demandSeconds: 0 }));
  const busyThreads = new BusyThreads();
  busyThreads.update(threads, 0);
  times.forEach(([run, wait], id) =>
    Object.assign(threads[id]!, { runSeconds: run, demandSeconds: run! + wait! }),
  );
  busyThreads.update(threads, 1, stolenShare);
  return busyThreads.busy.size;
}

const crowd = range(8).map((id) => [0.24, 0.05 * id]);

test.each([
  ['eight on two CPUs, which sleep at barriers', crowd, 0, 8],
  ['the same with a helper', [...crowd, [0.02, 0.05]], 0, 8],
  ['a pool that has CPUs to spare and little to do', range(8).map(() => [0.24, 0]), 0, 0],
  [
    'two that lose most of their time to a hypervisor',
    [
      [0.35, 0],
      [0.35, 0],
      [0.03, 0],
    ],
    0.65,
    2,
  ],
])('the busy threads among %s', (_, times, stolenShare, expected) =>
  expect(countBusy(times, stolenShare)).toBe(expected),
);

test('the stolen share is of the time in which the CPUs had work', () => {
  const stolenTime = new StolenTime();
  const shares = [
    'cpu  1000 0 500 9000 0 0 0 700 0 0\ncpu0 1 2 3',
    'cpu  1300 0 590 9900 0 0 0 1300 0 0\ncpu0 1 2 3',
    'cpu  1300 0 590 9990 0 0 0 1300 0 0\ncpu0 1 2 3',
    '',
  ].map((text) => stolenTime.shareIn(text));
  expect(shares).toEqual([0, 0.6, 0, 0]);
});
