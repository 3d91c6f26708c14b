// The account of jobs whose parts are known, in virtual time.
import fc from 'fast-check';
import { expect, test } from 'vitest';
import { applyRemedy } from '../../../src/tools/experiments/apply-remedy.js';
import { reportOn } from '../../../src/output/report/host-report.js';
import { drawReport } from '../../../src/output/report/terminal-report.js';
import { drawTop } from '../../../src/output/report/top-view.js';
import { FakeHost } from '../../support/fake-host.js';
import { mapping } from '../../support/fake-memory.js';
import { addCodeSamples, addRegisters } from '../../support/jobs.js';
import { machineOf, range } from '../../support/machines.js';
import { record } from '../../support/recordings.js';

async function accountOf(host: FakeHost, play = () => host.advance(60)) {
  const run = await record(host, play, { policy: 'none' });
  const { report } = await reportOn(run.file);
  const { parts, allocatedSeconds } = report.account!;
  const percents = Object.entries(parts).map(([name, seconds]) => [
    name,
    Math.round((100 * seconds) / allocatedSeconds),
  ]);
  return { ...run, report, percents: Object.fromEntries(percents.filter(([, percent]) => percent)) };
}

function ranks(host: FakeHost, inMpi: number[]) {
  const threads = inMpi.map((_, cpu) => host.spawn({ cpu, mask: 1n << BigInt(cpu) }));
  host.detailsOf = ({ id }) => ({ command: ['app'], rank: id - 100, launcher: 'MPICH', pools: [] });
  addCodeSamples(host, ({ id }) => inMpi[id - 100]!);
  return threads;
}

test('a serial phase is idle time', async () => {
  const host = new FakeHost(machineOf([[4]]));
  const threads = ranks(host, [0, 0, 0, 0]);
  const { percents, summary } = await accountOf(host, async () => {
    await host.advance(30);
    for (const thread of threads.slice(1)) thread.load = 0;
    await host.advance(30);
  });
  expect(percents).toEqual({ computing: 63, idle: 38 });
  expect(summary()).toMatch(/^lost: 38% .* was unused: the job kept 2.5 of its 4 CPUs busy/);
});

test('a competing process is the use of others, beside the time that the job waited', async () => {
  const host = new FakeHost(machineOf([[2]]));
  ranks(host, [0, 0]);
  host.others = () => [{ mask: 1n }];
  const { percents, summary, report } = await accountOf(host);
  expect([percents, Math.round(report.account!.waitSeconds)]).toEqual([{ computing: 75, others: 25 }, 30]);
  expect(summary()).toMatch(/^lost: 25% .* went to other processes/);
});

test('a quota is named, with the time for which it held the job back', async () => {
  const host = new FakeHost(machineOf([[2]]));
  for (const thread of ranks(host, [0, 0])) thread.load = 0.5;
  host.quotaOf = () => ({ cpus: 1, throttledSeconds: host.now() });
  expect((await accountOf(host)).summary()).toMatch(
    /^problem: a cgroup's quota of 1 CPU held the job's threads back for 5\d/m,
  );
});

test('waiting for memory is divided by where that lies, and without samples nothing is divided', async () => {
  const [sampled, blind] = [new FakeHost(machineOf([[1], [1]])), new FakeHost(machineOf([[1], [1]]))];
  for (const host of [sampled, blind])
    for (const cpu of [0, 1])
      host.spawn({ cpu, mask: 1n << BigInt(cpu), misses: 30, mappings: [mapping(512, 0)] });
  addRegisters(sampled);
  addCodeSamples(sampled, () => 0);
  const { localMemory, remoteMemory } = (await accountOf(sampled)).percents;
  expect([localMemory, remoteMemory]).toEqual([expect.closeTo(46, -1), expect.closeTo(46, -1)]);
  expect((await accountOf(blind)).percents).toEqual({ undivided: 100 });
});

test('256 ranks of two kinds are two rows, and top and the report agree', async () => {
  const host = new FakeHost(machineOf([[256]]));
  ranks(
    host,
    range(256).map((rank) => (rank < 64 ? 0 : 0.75)),
  );
  const { report, status, summary } = await accountOf(host);
  const text = drawReport(report, 80).join('\n');
  expect(text).toMatch(
    /^ {2}0-63 x64 +1 +0-63 +\S+ s +100% +-\n {2}64-255 x192 +1 +64-255 +\S+ s +2[56]% +7[45]%$/m,
  );
  expect(text).toMatch(/Rank \d+ worked longest, 1[23]\d% more than the mean/);
  expect(drawTop([status()], [], 100, 24).join('\n')).toContain(
    'CPU time: 56% waiting in MPI, 44% computing',
  );
  expect(status().account).toEqual(report.account);
  expect(summary({ verbose: false })).toMatch(
    /^lost: 56% .* waiting in MPI\nproblem: the ranks' work was uneven/,
  );
});

test('the parts add up to the allocation, whatever the threads do', () =>
  fc.assert(
    fc.asyncProperty(
      fc.array(fc.tuple(fc.nat(3), fc.nat(10), fc.nat(10)), { minLength: 1, maxLength: 8 }),
      async (threads) => {
        const host = new FakeHost(machineOf([[2], [2]]));
        for (const [cpu, load] of threads) host.spawn({ cpu, load: load / 10 });
        addCodeSamples(host, ({ id }) => threads[id - 100]![2] / 10);
        const { report, summary } = await accountOf(host, () => host.advance(8));
        const parts = Object.values(report.account!.parts);
        expect(Math.min(...parts)).toBeGreaterThanOrEqual(0);
        expect(parts.reduce((a, b) => a + b)).toBeCloseTo(32, 0);
        expect(summary({ verbose: false }).split('\n').length).toBeLessThanOrEqual(5);
      },
    ),
    { numRuns: 40 },
  ));

test.each([
  ['./app', { variables: { A: '1', B: null } }, 'env -u B A=1 ./app'],
  [
    'mpirun -genv A 4 -genv B 1 ./app',
    { variables: { A: '1', B: null } },
    'env -u B A=1 mpirun -genv A 1 ./app',
  ],
  [
    'mpirun -n 2 -bind-to none ./app -bind-to x',
    { launcherOptions: ['-bind-to', 'core:2'] },
    'mpirun -bind-to core:2 -n 2 ./app -bind-to x',
  ],
  ["./app -j4 it's", { replace: { from: ['-j4'], to: ['-j2'] } }, "./app -j2 'it'\\''s'"],
  ['./job.sh', { launcherOptions: ['-bind-to', 'core:2'] }, undefined],
  ['./app', { advice: 'think' }, undefined],
])('%s with the remedy %j is %s', (command, remedy, expected) =>
  expect(applyRemedy(command.split(' '), remedy, 'MPICH')).toBe(expected),
);
