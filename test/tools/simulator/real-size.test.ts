// The default policy on jobs and machines as large as real ones. Every time is modelled.
import fc from 'fast-check';
import { describe, expect, test } from 'vitest';
import { evenTopology, MACHINES, withCurrentHardware } from '../../../src/tools/simulator/machines.js';
import { describeMachine } from '../../../src/host/topology/machine.js';
import { GIB, runSized, SENSORS, SIZED_JOBS } from '../../support/real-size.js';

const rome = MACHINES.rome();

async function expectLeastMoves(job, machine, settings, run) {
  const actions: { at: number; bytes: number }[] = [];
  let [now, mostBusy, hasShrunk] = [0, 0, false];
  const managed = await runSized(job, machine, {
    ...run,
    policy: 'dino',
    settings,
    listener(event) {
      if (event.type === 'interval') {
        now = event.seconds;
        hasShrunk ||= event.busy.length < mostBusy;
        mostBusy = Math.max(mostBusy, event.busy.length);
      }
      // Once some threads have ended it is another job, whose best placement is another too.
      if (hasShrunk) return;
      if (event.type === 'pages') actions.push({ at: now, bytes: event.bytes });
      if (event.type === 'pin' && event.from !== event.to) actions.push({ at: now, bytes: Infinity });
    },
  });
  const baseline = await runSized(job, machine, run);
  expect(managed.modelledSeconds).toBeLessThanOrEqual(1.003 * baseline.modelledSeconds);
  const pages = actions.filter(({ bytes }) => bytes < Infinity);
  expect(actions.length - pages.length).toBeLessThanOrEqual(1.5 * job.leastMoves);
  expect(pages.reduce((all, { bytes }) => all + bytes, 0)).toBeLessThanOrEqual(1.1 * job.leastBytes);
  // Samples go on finding the last pages at the edges of each thread's part.
  const settledAt = 20 + job.leastBytes / machine.hardware.moveBytesPerSecond;
  const late = actions.filter(({ at }) => at > settledAt).reduce((all, { bytes }) => all + bytes, 0);
  expect(late).toBeLessThanOrEqual(0.02 * job.leastBytes);
  return managed;
}

describe.each(['counters', 'registers'] as const)('on eight nodes, with %s', (sensor) => {
  test.each([
    ['packed team', 64],
    ['serial first touch', 96],
    ['uneven ranks', 48],
  ] as const)('%s of %d GiB is put right by the least moves', async (name, gibibytes) => {
    const job = SIZED_JOBS[name](rome, gibibytes * GIB);
    const { locality } = await expectLeastMoves(job, rome, SENSORS[sensor], {
      seconds: name === 'packed team' ? 30 : 5,
    });
    expect(locality).toBeGreaterThan(0.9);
  });
});

test('the data of threads that have ended does not follow the last ones to their node', async () => {
  const job = SIZED_JOBS['serial first touch'](rome, 96 * GIB);
  const { pagesMoved } = await runSized(job, rome, {
    seconds: 20,
    policy: 'dino',
    settings: SENSORS.registers,
  });
  expect(4096 * pagesMoved).toBeLessThan(1.1 * job.leastBytes);
});

test('a move stands while its pages are under way, however slowly they come', async () => {
  const job = SIZED_JOBS['packed team'](rome, 64 * GIB);
  const { threadMigrations, pagesMoved } = await runSized(job, rome, {
    seconds: 60,
    policy: 'dino',
    settings: { migrationRate: 1024 },
  });
  expect([threadMigrations, Math.round(pagesMoved / 2 ** 18)]).toEqual([7, 56]);
});

test("over ten minutes the packed team gets 90% of a perfect start's gain, and twice the speed of the kernel's balancing", async () => {
  const job = SIZED_JOBS['packed team'](rome, 64 * GIB);
  const perfect = {
    ...job,
    processes: [
      { ...job.processes[0]!, threads: job.processes[0]!.threads.map(([cpu, misses]) => [16 * cpu, misses]) },
    ],
  };
  const timeOf = async (one, run = {}) =>
    (await runSized(one, rome, { seconds: 99, ...run })).modelledSeconds;
  const [baseline, best, dino] = [
    await timeOf(job),
    await timeOf(perfect),
    await timeOf(job, { policy: 'dino' }),
  ];
  expect(baseline).toBeCloseTo(600, -1);
  expect((baseline - dino) / (baseline - best)).toBeGreaterThan(0.9);
  expect(await timeOf(job, { hasKernel: true })).toBeGreaterThan(2 * dino);
});

test('on any machine and with any sensor, little more moves than must, and then nothing', async () => {
  const machines = fc
    .record({
      nodes: fc.constantFrom(2, 4, 8, 16),
      caches: fc.constantFrom(1, 2, 3, 4),
      cores: fc.constantFrom(4, 6, 8),
    })
    .filter(({ nodes, caches, cores }) => nodes * caches * cores <= 384);
  await fc.assert(
    fc.asyncProperty(
      machines,
      fc.constantFrom(...Object.keys(SIZED_JOBS)),
      // GiB for each core, as servers are built.
      fc.constantFrom(0.5, 1, 2, 4),
      fc.constantFrom(...Object.keys(SENSORS)),
      fc.nat(1000),
      async ({ nodes, caches, cores }, name, perCore, sensor, seed) => {
        const gibibytes = Math.min(512, perCore * nodes * caches * cores);
        const topology = evenTopology(nodes, caches, cores, 2 ** 25, [12, 32], 2);
        const machine = withCurrentHardware('', describeMachine(topology));
        // A job that is about to end cannot repay a move, and dino cannot know that it is.
        const seconds = 5 + gibibytes / 16;
        await expectLeastMoves(SIZED_JOBS[name](machine, gibibytes * GIB), machine, SENSORS[sensor], {
          seed,
          seconds,
        });
      },
    ),
    { numRuns: Number(process.env.RUNS ?? 6), endOnFailure: true },
  );
}, 600_000);
