import { expect, test } from 'vitest';
import type { Plugin } from '../../../src/index.js';
import { reportOn } from '../../../src/output/report/host-report.js';
import { FakeHost, supervise } from '../../support/fake-host.js';
import { mapping } from '../../support/fake-memory.js';
import { addRegisters, team } from '../../support/jobs.js';
import { machineOf, range } from '../../support/machines.js';
import { record } from '../../support/recordings.js';

const IDLE: Plugin = { apiVersion: 1, name: 'idle', create: () => ({ decide: () => ({ placements: [] }) }) };

test.each([
  [0.1, 'the job never had two busy threads to place'],
  [0.6, 'the threads were not measured for long enough to place them'],
  [5, 'the policy placed no thread'],
])('a job that ends after %d s is told why nothing was changed', async (seconds, why) => {
  const host = new FakeHost();
  for (const cpu of [0, 1]) host.spawn({ cpu });
  const { summary } = supervise(host, {}, IDLE);
  await host.advance(seconds);
  expect(summary()).toContain(`nothing was changed: ${why}`);
});

test('its time runs to the end of the job, not to the last look', async () => {
  const host = new FakeHost();
  for (const cpu of range(8)) host.spawn({ cpu });
  const { summary } = supervise(host, { interval: 60 });
  await host.advance(42);
  expect(summary().split('\n')[0]).toContain(' in 42.0 s');
});

test('the reasons are those that lasted, not those of a moment with more busy threads', async () => {
  const host = new FakeHost();
  const ranks = [0, 1].map((cpu) =>
    host.spawn({ cpu, misses: 30, mappings: [mapping(32, 0, { hasUserPolicy: true })] }),
  );
  const { summary } = supervise(host);
  await host.advance(10);
  ranks.forEach(({ process }, cpu) => host.spawn({ process, cpu: cpu + 2 }));
  await host.advance(2);
  expect(summary().match(/^left .*/gm)).toEqual([
    expect.stringMatching(/^left 2 processes in place \(app x2\): (hot memory is under|the threads')/),
  ]);
});

test.each([
  ['gone', false],
  ['refused', true],
] as const)('a pin that fails as %s is blamed on the mask: %s', async (failed, isBlamed) => {
  const host = new FakeHost();
  for (const cpu of [0, 1, 2, 3]) host.spawn({ cpu, misses: 30 });
  host.affinityFailure = { failed };
  const { summary } = supervise(host);
  await host.advance(10);
  expect(host.affinityCalls).toBeGreaterThan(0);
  expect(summary().includes('keeps its own CPU mask')).toBe(isBlamed);
});

test('threads that start just before the end do not hide that the others were measured', async () => {
  const host = new FakeHost();
  for (const cpu of [0, 1]) host.spawn({ cpu });
  const { summary } = supervise(host, {}, IDLE);
  await host.advance(2);
  for (const thread of host.alive) host.kill(thread);
  for (const cpu of [2, 3, 4]) host.spawn({ cpu });
  await host.advance(2.5);
  expect(summary()).toContain('nothing was changed: the policy placed no thread');
});

const verdict = (run: ReturnType<typeof supervise>) => run.summary({ verbose: false }).split('\n');

test('a job whose memory dino brought home is told what was wrong, what dino did, and how that ended', async () => {
  const host = new FakeHost();
  for (const cpu of [0, 2, 4, 6])
    host.spawn({ cpu, mask: 3n << BigInt(cpu), misses: 30, mappings: [mapping(32, 0)] });
  const run = supervise(host);
  await host.advance(30);
  expect(verdict(run)).toEqual([
    'lost: 50% of the allocation (120.0 of 240.0 CPU seconds) was unused: the job kept 4.0 of its 8 CPUs busy',
    'problem: only 25% of the hot memory was on the node of the threads that used it',
    expect.stringMatching(
      /^action: moved 96 MiB of memory.*; result: 100% of the hot memory was local at the end; measured: 100% of the threads' busy time$/,
    ),
  ]);
});

test('a job that needs nothing is told so in one line', async () => {
  const host = new FakeHost(machineOf([[1], [1], [1], [1]]));
  for (const node of [0, 1, 2, 3])
    host.spawn({
      cpu: node,
      mask: 1n << BigInt(node),
      misses: node ? 1 : 30,
      mappings: [mapping(32, node)],
    });
  const run = supervise(host);
  await host.advance(30);
  expect(verdict(run)).toEqual([
    "no problem found in 30.0 s: up to 4 busy threads, 1 memory-intensive, 100% of hot memory local; nothing was changed: the job was well placed; measured: 100% of the threads' busy time",
  ]);
});

test('a team that fits in one node is not blamed for leaving the others idle', async () => {
  const host = new FakeHost();
  team(host, [0, 1], [mapping(32, 0)]);
  const run = supervise(host);
  await host.advance(30);
  expect(verdict(run).join()).not.toMatch(/problem:/);
});

test.each([
  [
    { launcher: 'Open MPI', rank: 0, pools: [] },
    [0, 0],
    1n,
    /^2 busy threads of app \(rank 0\) could use only CPU 0, and waited 50% of the time\. .*--map-by slot:PE=2 --bind-to core\.$/,
  ],
  [
    { launcher: null, rank: null, pools: ['OPENBLAS_NUM_THREADS'] },
    [0, 0, 1, 1],
    3n,
    /^Up to 4 busy threads took turns on 2 CPUs\. Set OPENBLAS_NUM_THREADS=1, and lower the program's own thread setting to 2\.$/,
  ],
])('the summary, top and the report name the same remedy: %j', async (details, cpus, mask, finding) => {
  const host = new FakeHost(machineOf([[2]]));
  host.detailsOf = () => ({ command: ['app'], ...details });
  team(host, cpus, [], { mask });
  const run = await record(host, () => host.advance(8));
  const { text } = (await reportOn(run.file)).report.findings[0]!;
  expect(text).toMatch(finding);
  const [what, remedy] = text.toLowerCase().slice(0, -1).split('. ');
  expect(
    verdict(run)
      .slice(-3)
      .map((line) => line.toLowerCase()),
  ).toEqual([`problem: ${what}`, expect.stringMatching(/^nothing was changed/), `next: ${remedy}`]);
  expect(run.status().verdict).toEqual(verdict(run));
});

test('a process whose footprint cannot be read is not said to have been measured by it', async () => {
  const host = new FakeHost();
  addRegisters(host, undefined, () => null);
  host.memory.clearReferenced = () => Promise.resolve(false);
  for (const cpu of [0, 2]) host.spawn({ cpu, mappings: [mapping(32, 0)] });
  const { summary } = supervise(host, { counters: false });
  await host.advance(20);
  expect(summary()).toContain('not measured');
  expect(summary()).not.toContain('footprint was used');
});
