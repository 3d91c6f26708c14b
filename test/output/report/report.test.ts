import { expect, test } from 'vitest';
import { reportOn } from '../../../src/output/report/host-report.js';
import { localShare } from '../../../src/host/topology/locality.js';
import { Clock, Tally } from '../../../src/output/report/tally.js';
import { drawReport } from '../../../src/output/report/terminal-report.js';
import { drawTop } from '../../../src/output/report/top-view.js';
import { toMask } from '../../../src/host/topology/cpu-set.js';
import { FakeHost, supervise } from '../../support/fake-host.js';
import { mapping } from '../../support/fake-memory.js';
import { machineOf, range } from '../../support/machines.js';
import { record } from '../../support/recordings.js';

/** Each thread is `[cpu, misses, node of its memory]`, and bound to that CPU. */
async function reportOf(threads: number[][], policy = 'none', host = new FakeHost()) {
  for (const [cpu, misses, node] of threads)
    host.spawn({
      cpu,
      misses,
      mask: toMask([cpu!]),
      mappings: node === undefined ? [] : [mapping(16, node)],
    });
  return (await reportOn((await record(host, () => host.advance(60), { policy })).file)).report;
}

const PACKED = [
  [0, 30, 0],
  [1, 30, 0],
  [2, 30, 1],
  [3, 30, 1],
  [4, 1],
  [5, 1],
  [6, 1],
  [7, 1],
];

test.each([
  [
    'a good placement',
    [
      [0, 30, 0],
      [2, 30, 1],
      [4, 1],
      [6, 1],
    ],
    [],
  ],
  [
    'two ranks on one CPU',
    [
      [0, 1],
      [0, 1],
      [2, 1],
      [4, 1],
      [6, 1],
    ],
    ['shared-core'],
  ],
  [
    'memory on another node',
    [
      [0, 30, 0],
      [2, 30, 0],
    ],
    ['remote-memory'],
  ],
  [
    'an empty domain',
    [
      [0, 1],
      [1, 1],
      [2, 1],
      [4, 1],
    ],
    ['idle-domain'],
  ],
  ['hungry threads together', PACKED, ['lopsided']],
  ['more threads than CPUs', range(16).map((index) => [index % 8, 1]), ['oversubscribed']],
])('the findings for %s', async (_, threads, kinds) => {
  expect((await reportOf(threads)).findings.map(({ kind }) => kind)).toEqual(kinds);
});

test('SMT siblings count as sharing a core', async () => {
  const { findings } = await reportOf(
    [
      [0, 1],
      [1, 1],
    ],
    'none',
    new FakeHost(machineOf([[2]], 2)),
  );
  expect(findings[0]!.text).toMatch(/^app \(100\) and app \(101\) shared the core of CPU 0/);
});

test('what dino has put right is no finding, and each move has its reason', async () => {
  const report = await reportOf(PACKED, 'dino');
  expect(report).toMatchObject({ findings: [], threadMoves: 4, movedBytes: 32 * 2 ** 20, finalLocality: 1 });
  expect(new Set(report.latestMoves.map(({ reason }) => reason))).toEqual(
    new Set(['devil slot', 'turtle slot', 'hot mappings']),
  );
});

test("a process's class is shown through time", async () => {
  const host = new FakeHost();
  const thread = host.spawn({ misses: 150, name: 'solver' });
  const { file } = await record(host, async () => {
    for (const traits of [{ misses: 150 }, { misses: 20 }, { misses: 1 }]) {
      Object.assign(thread, traits);
      await host.advance(40);
    }
  });
  expect(drawReport((await reportOn(file)).report, 100).join('\n')).toMatch(/^solver +100 .* D{8}d{8}t{8}$/m);
});

const NASTY = '\x1b]0;x\x07\x1b[2J\n';

test('512 processes fit a screen of 80 columns, and their names cannot control it', async () => {
  const host = new FakeHost(machineOf(range(8).map(() => range(4).map(() => 16))));
  for (const cpu of range(512)) host.spawn({ cpu, misses: cpu % 3 ? 1 : 30, name: NASTY });
  const { file, status: statusOf } = await record(host, () => host.advance(20), {}, NASTY);
  const status = statusOf(NASTY.repeat(20));
  const [report, top] = [
    drawReport((await reportOn(file)).report, 80),
    drawTop([status, status], [7], 80, 23),
  ];
  expect([report.length < 50, top.length <= 23]).toEqual([true, true]);
  for (const line of [...report, ...top]) expect(line).toMatch(/^\P{Cc}{0,80}$/u);
  expect(report.join('\n')).toMatch(/ x171 .*d{10}/);
});

test('top shows domains, classes, locality and the latest moves', async () => {
  const host = new FakeHost();
  for (const [cpu, misses, node] of PACKED)
    host.spawn({ cpu, misses, mappings: node === undefined ? [] : [mapping(16, node)] });
  const run = supervise(host);
  await host.advance(20);
  const status = run.status('./app');
  expect(drawTop([status], [], 80, Infinity).join('\n')).toMatch(
    /8 busy threads, 100% local, 4 thread moves, 32 MiB moved[^]*^3 +3 +6-7 +1 +1 +0 +31$[^]*devil +30 +100%$[^]*ago: 16 MiB of app/m,
  );
});

test('a tally of a week has as few buckets as one of a minute, and loses nothing', () => {
  const clock = new Clock();
  const tally = new Tally<string>(clock);
  for (let second = 0; second < 604_800; second += 7) {
    clock.advanceTo(second + 7);
    tally.addOver(second, second + 7, 'busy', 2);
  }
  expect(tally.buckets().length).toBeLessThanOrEqual(240);
  expect(tally.totals().get('busy')).toBe(2 * 604_800);
});

test.each([
  [{ 0: 30, 1: 10 }, [0], 0.75],
  [{ 0: 40 }, [0, 1, 2, 3], 0.25],
  [{ 0: 10, 1: 10 }, [0, 1], 1],
  [{}, [0], undefined],
])('memory %j under threads on the nodes %j is %s local', (hot, nodes, share) => {
  expect(
    localShare(
      Object.entries<number>(hot).map(([node, amount]) => [Number(node), amount] as const),
      nodes,
    ),
  ).toBe(share);
});

test('top and the report give the reason for each process that stayed, and say that locality fell', async () => {
  const host = new FakeHost();
  for (const [cpu, misses, node] of PACKED)
    host.spawn({
      cpu,
      misses,
      ...(cpu === 0 && { gpus: [undefined], mask: 1n }),
      mappings: node === undefined ? [] : [mapping(16, node)],
    });
  const { file, status } = await record(host, () => host.advance(20), { policy: 'di-plain' });
  const { report } = await reportOn(file);
  expect(report.processes[0]).toMatchObject({ id: 100, stay: 'gpu' });
  expect(report.findings.map(({ kind }) => kind)).toContain('locality-fell');
  expect(drawReport(report, 80).join('\n')).toMatch(/Left in place\n {2}- app \(100\): holds a GPU/);
  expect(drawTop([status()], [], Infinity, Infinity).join('\n')).toMatch(
    /^- problem: the locality fell from 100% to 75% of hot memory$[^]*^- 1 thread of app in place: holds a GPU$/m,
  );
});
