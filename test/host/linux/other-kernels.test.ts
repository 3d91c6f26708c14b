// What other kernels and processors do differently, as far as it can be tried without them.
import { spawn } from 'node:child_process';
import fc from 'fast-check';
import { expect, onTestFinished, test } from 'vitest';
import { JobTree } from '../../../src/host/linux/job-tree.js';
import { parseSmaps } from '../../../src/host/linux/memory-maps.js';
import { Allowance } from '../../../src/host/linux/perf/allowance.js';
import { candidateSources } from '../../../src/host/linux/perf/choose-sampler.js';
import { KERNEL_HAS } from '../../../src/host/linux/procfs.js';
import { runSecondsWithoutTick } from '../../../src/host/linux/run-time.js';
import { MIB } from '../../../src/util/units.js';
import { range } from '../../support/machines.js';
import { until } from '../../support/shell.js';

test.each([
  [{ addressSource: 'auto', counters: true }, ['ibs', 'ibs', 'registers']],
  [{ addressSource: 'auto', counters: false }, ['registers']],
  [{ addressSource: 'ibs', counters: false }, ['ibs', 'ibs']],
] as const)('with %j, AMD is sampled by %j', (wishes, expected) => {
  const processor = {
    vendor: 'AuthenticAMD',
    family: 0x19,
    model: 1,
    pmus: [{ name: 'ibs_op', type: 11, events: [], formats: [] }],
  };
  expect(candidateSources(wishes, false, processor).sources.map(({ name }) => name)).toEqual(expected);
});

test('however a stream is drained and however fast it fires, it gets 0.25% of the time and a start', () => {
  fc.assert(
    fc.property(fc.array(fc.tuple(fc.double({ min: 0, max: 5, noNaN: true }), fc.nat(5000))), (drains) => {
      const allowance = new Allowance();
      let [now, left, total] = [0, allowance.renew(0, 0), 0];
      for (const [seconds, fired] of drains) {
        const taken = Math.min(fired, left);
        total += taken;
        left += allowance.renew(taken, (now += seconds)) - taken;
      }
      expect(total * 28e-6).toBeLessThanOrEqual(0.0025 * (now + 2));
    }),
  );
});

test('a stream that is drained every 10 ms gets all of that', () => {
  const allowance = new Allowance();
  const grants = range(1000).reduce((all, drain) => [...all, allowance.renew(all.at(-1)!, drain / 100)], [0]);
  expect(grants.slice(2).reduce((a, b) => a + b)).toBeGreaterThan(880);
});

test('huge pages that smaps leaves out are taken from numa_maps', () => {
  const smaps = '40000000-48000000 rw-p 00000000 00:00 0\nRss:  0 kB\nAnonHugePages:  0 kB\n';
  const residences = new Map([[0x40000000, 128 * MIB]]);
  expect(parseSmaps(smaps)).toEqual([]);
  expect(parseSmaps(smaps, residences)).toMatchObject([{ residentBytes: 128 * MIB, hugeBytes: 128 * MIB }]);
});

test.each([
  ['runs', (look: number) => look / 4, true, 0.25],
  ['sleeps', () => 0, false, 0],
])('without a tick, a thread that %s reads so at each look', (_, truth, canRun, expected) => {
  let known = 0;
  const steps = range(12, 1).map(
    (look) => -known + (known = runSecondsWithoutTick(Math.floor(truth(look)), known, 0.25, () => canRun)),
  );
  expect(new Set(steps)).toEqual(new Set([expected]));
});

test('one that only waits for a CPU is not taken to run for ever', () =>
  expect(range(100).reduce((known) => runSecondsWithoutTick(0, known, 0.25, () => true), 0)).toBeLessThan(
    1.5,
  ));

test("without the kernel's lists of children and without schedstat, a job's busy descendants are still found", async () => {
  const had = { ...KERNEL_HAS };
  Object.assign(KERNEL_HAS, { children: false, schedstat: false });
  const job = spawn('sh', ['-c', 'sh -c "while :; do :; done" & wait'], { detached: true, stdio: 'ignore' });
  onTestFinished(() => void (Object.assign(KERNEL_HAS, had), process.kill(-job.pid!, 'SIGKILL')));
  const roots = [{ pid: job.pid!, parentId: undefined, share: undefined }];
  const tree = new JobTree(
    { findRoots: () => roots, allocation: () => ({}), hasMarked: () => false },
    () => {},
  );
  await until(() => tree.refresh().map(({ runSeconds }) => runSeconds > 0.05)).toEqual([false, true]);
});
