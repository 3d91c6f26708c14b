import { readFileSync } from 'node:fs';
import fc from 'fast-check';
import { expect, test } from 'vitest';
import { assign } from '../../../src/tools/advice/assign.js';
import { explain } from '../../../src/tools/advice/explain.js';
import { logicalCores } from '../../../src/host/shares/spellings.js';
import { exportFor, type Target } from '../../../src/tools/advice/exports.js';
import { readMachine } from '../../../src/tools/advice/machine-file.js';
import { writePlacement } from '../../../src/tools/advice/placement-text.js';
import { readJob, RecordedThread, type RecordedJob } from '../../../src/tools/advice/recorded-job.js';
import { parsePlacement } from '../../../src/launch/config/placement-file.js';
import { topologyToJson } from '../../../src/output/report/topology-view.js';
import { maskOf, whyUnfit, withOptions } from '../../../src/host/shares/placement.js';
import { judgeRank } from '../../../src/host/shares/verdict.js';
import { countCpus } from '../../../src/host/topology/cpu-set.js';
import { describeMachine, domainsIn, type Machine } from '../../../src/host/topology/machine.js';
import { UserError } from '../../../src/util/errors.js';
import { FakeHost } from '../../support/fake-host.js';
import { FOUR_BY_TWO, machineOf, range, topologyOf } from '../../support/machines.js';
import { root } from '../../support/project.js';
import { listOf, rankOf } from '../../support/ranks.js';
import { fileOf, record } from '../../support/recordings.js';

/** Eight ranks, each bound to the CPU of its number. `play` may change how often they miss. */
async function recordRanks(misses: number[], play = (host: FakeHost) => host.advance(20)) {
  const host = new FakeHost();
  host.detailsOf = ({ id }) => ({
    command: [],
    rank: id - 100,
    launcher: 'MPICH',
    localRank: id - 100,
    localRanks: 8,
    pools: [],
  });
  misses.forEach((own, cpu) => host.spawn({ cpu, mask: 1n << BigInt(cpu), misses: own }));
  return readJob([(await record(host, () => play(host), { policy: 'none' })).file]);
}

async function advise(job: RecordedJob, machine = job.machine) {
  const assignment = assign(job, machine, machine === job.machine);
  const text = writePlacement(job, assignment, machine).join('\n');
  const placement = await parsePlacement(Buffer.from(text), 'file');
  const words = (target: Target) => {
    let file = '';
    return [...exportFor(target, job, assignment, machine, (saved) => ((file = saved), 'FILE')).args, file]
      .join(' ')
      .trim();
  };
  return { placement, words, why: explain(job, assignment, machine, machine === job.machine).join('\n') };
}

test('of eight ranks whose first four are hungry, each node gets one, and only four ranks move', async () => {
  const job = await recordRanks([30, 30, 30, 30, 1, 1, 1, 1]);
  const { placement, why } = await advise(job);
  const nodes = placement.processes.map(
    (entry) => domainsIn(job.machine, maskOf(entry, job.machine))[0]!.node,
  );
  expect(nodes.slice(0, 4).sort()).toEqual([0, 1, 2, 3]);
  expect(nodes.filter((node, rank) => node !== rank >> 1)).toHaveLength(4);
  expect(why).toMatch(
    /^each node gets 1 of the 4 memory-intensive threads, and had 0 to 2 in the recorded run[^]*modelled.* [1-9]\d?% less/,
  );
});

test('a job that is well placed is told so', async () =>
  expect((await advise(await recordRanks([30, 1, 30, 1, 30, 1, 30, 1]))).why).toMatch(
    /^the job was well placed already/,
  ));

test.each([
  [20, true],
  [3, false],
])('a job whose ranks swap roles after %d s of 40 changes too much: %s', async (seconds, isUnsteady) => {
  const job = await recordRanks([30, 30, 30, 30, 1, 1, 1, 1], async (host) => {
    await host.advance(seconds);
    for (const thread of host.alive) thread.misses = 31 - thread.misses!;
    await host.advance(40 - seconds);
  });
  expect((await advise(job)).why.includes('changes too much')).toBe(isUnsteady);
  if (!isUnsteady)
    expect(job.threads.map(({ isHungry }) => isHungry)).toEqual(range(8).map((rank) => rank >= 4));
});

test('a recording of the first release gives advice, and says what it lacks', async () => {
  const { placement, why } = await advise(await readJob([`${root}/test/output/recording/version-1.jsonl`]));
  expect(placement.processes).toHaveLength(8);
  expect(why).toContain('lacks the ranks and the order of the threads');
});

function jobOf(machine: Machine, hungers: boolean[][], ranks?: number): RecordedJob {
  const threads = hungers.flatMap((own, number) =>
    own.map((isHungry, order) =>
      Object.assign(
        new RecordedThread('a: "b" #\u00e9', ranks ? { rank: number } : { process: number }, order, [
          'OMP_NUM_THREADS',
        ]),
        {
          ...{ seconds: 1, measuredSeconds: 1, hungrySeconds: Number(isHungry), ownDataSeconds: 1 },
        },
      ),
    ),
  );
  const unknown = { profile: undefined, locality: undefined, whyUnsteady: undefined };
  return { machine, threads, ranks, hosts: 1, label: 'x\ny', hasThreadCount: false, caveats: [], ...unknown };
}

test('on any machine the file reads back, gives each thread a CPU of its own, and spreads the hungry', () =>
  fc.assert(
    fc.asyncProperty(
      fc.record({
        nodes: fc.integer({ min: 1, max: 4 }),
        caches: fc.integer({ min: 1, max: 2 }),
        cores: fc.integer({ min: 2, max: 4 }),
      }),
      fc.integer({ min: 1, max: 2 }),
      fc.integer({ min: 1, max: 3 }),
      fc.array(fc.boolean(), { minLength: 1, maxLength: 16 }),
      async ({ nodes, caches, cores }, smt, team, kinds) => {
        const machine = machineOf(
          range(nodes).map(() => range(caches).map(() => cores)),
          smt,
        );
        const job = jobOf(
          machineOf([[2]]),
          kinds.map((kind) => range(team).map(() => kind)),
          kinds.length,
        );
        const { placement } = await advise(job, machine);
        const masks = placement.processes.map((entry) => maskOf(entry, machine));
        expect(whyUnfit(placement, machine, rankOf({ localRanks: kinds.length }))).toBeUndefined();
        expect(placement.processes[0]!.program).toBe(job.threads[0]!.program);
        if (team * kinds.length > countCpus(machine.mask)) return;
        expect(Math.min(...masks.map(countCpus))).toBeGreaterThanOrEqual(team);
        expect(masks.reduce((all, mask) => all + countCpus(mask), 0)).toBe(
          countCpus(masks.reduce((all, mask) => all | mask)),
        );
        if (team > 1) return;
        const hungry = range(nodes).map(
          (node) =>
            masks.filter((mask, at) => kinds[at] && domainsIn(machine, mask)[0]!.node === node).length,
        );
        expect(Math.max(...hungry) - Math.min(...hungry)).toBeLessThanOrEqual(1);
      },
    ),
  ));

test('a team that filled a small machine fills a large one, with its hungry threads spread', async () => {
  const { placement, words } = await advise(jobOf(machineOf([[2]]), [[true, false]]), machineOf(FOUR_BY_TWO));
  const { openmp, threads } = placement.processes[0]!;
  expect([
    openmp,
    threads!
      .slice(0, 4)
      .map(({ cores }) => Number(cores) >> 1)
      .sort(),
  ]).toEqual([true, [0, 1, 2, 3]]);
  expect(words('openmp')).toMatch(/^OMP_NUM_THREADS=8 OMP_PLACES=(\{\d\},){7}\{\d\} OMP_PROC_BIND=close$/);
});

/** Two sockets of two nodes, with a core in each. CPUs alternate between the sockets, and their siblings come after all. */
const INTERLEAVED = {
  cpus: range(8),
  nodes: range(4).map((id) => ({ id, cpus: [id, id + 4], memoryBytes: 2 ** 30, distances: {} })),
  cores: range(4).map((core) => [core, core + 4]),
  packages: [
    [0, 2, 4, 6],
    [1, 3, 5, 7],
  ],
  caches: [],
};

test('each launcher gets the numbers that it counts by', async () => {
  const machine = describeMachine(INTERLEAVED);
  const { words } = await advise(
    jobOf(
      machine,
      range(4).map(() => [false]),
      4,
    ),
    machine,
  );
  expect(logicalCores(INTERLEAVED).map(([first]) => first)).toEqual([0, 2, 1, 3]);
  expect(words('openmpi')).toMatch(/physical 1 --rankfile FILE rank 0=\S+ slot=0,4\nrank 1=\S+ slot=1,5\n/);
  expect(words('openmpi5')).toMatch(/rankfile:file=FILE rank 0=\S+ slot=0\nrank 1=\S+ slot=2\n/);
  expect(words('mpich')).toBe('-bind-to user:0+4,1+5,2+6,3+7');
  expect(words('srun')).toBe('--cpu-bind=mask_cpu:0x11,0x22,0x44,0x88');
  expect(() => words('openmp')).toThrow('one list for all processes');
});

test('a machine reads back from what topology printed', () => {
  const [topology, allocation] = [
    topologyOf(
      [
        [2, 2],
        [2, 2],
      ],
      2,
    ),
    { cpus: range(8, 4) },
  ];
  const file = fileOf(JSON.stringify(topologyToJson(topology, allocation)));
  expect(readMachine(file).domains).toEqual(describeMachine(topology, allocation).domains);
});

// It must open, whole, in every later release.
const VERSION_1 = readFileSync(`${root}/test/tools/advice/version-1.yaml`, 'utf8');
const read = (text: string | Buffer) => parsePlacement(Buffer.from(text), 'file');

test('a file of version 1 counts cores in the order of the allocation, on any part of any host', async () => {
  const [topology, placement] = [
    topologyOf(
      range(4).map(() => [2]),
      2,
    ),
    await read(VERSION_1),
  ];
  const shareOf = (localRank: number, cpus: number[]) => {
    const rank = rankOf({ localRank, localRanks: 2, allocation: { cpus }, boundBy: '--bind-to' });
    return listOf(
      judgeRank(
        withOptions(rank, { keptBy: '--policy none', asksShare: false, placement }, topology),
        topology,
      ).share,
    );
  };
  expect([shareOf(0, range(8, 8)), shareOf(1, range(8, 8)), shareOf(0, range(8))]).toEqual([
    '10-13',
    '8-9,14-15',
    '2-5',
  ]);
  expect(shareOf(0, range(16))).toBeUndefined();
  expect(placement.processes[1]).toMatchObject({
    openmp: true,
    threads: [
      { thread: 0, cpus: '0-1' },
      { thread: 2, nodes: '1' },
    ],
  });
});

test('it reads the same however an editor saves it', async () => {
  const windows = VERSION_1.replaceAll('\n', '\r\n');
  const forms = [
    `\ufeff${windows}`,
    Buffer.from(`\ufeff${windows}`, 'utf16le'),
    VERSION_1.trimEnd(),
    VERSION_1.replace('1-2', '1\u20132'),
  ];
  for (const form of [...forms, VERSION_1.replaceAll(': ', ':\u00a0')])
    expect(await read(form)).toEqual(await read(VERSION_1));
});

test.each([
  ['version: 1', 'version: 2', /version 2 .* Upgrade dino/],
  ['cores: 1-2', 'cores: 1-9', /rank 0 has cores 1-9, but the machine's run from 0 to 3/],
  ['cores: 1-2', 'core: 1-2', /entry 1: unknown key "core". Did you mean "cores"/],
  ['cores: 1-2', 'cores: 1,2', /Put a list with commas in quotes/],
  ['cores: 1-2', 'cores: 2-1', /cores is "2-1", but must be a list/],
  ['rank: 1', 'rank: 0', /rank 1 has no entry/],
])('with "%s" as "%s" it names the mistake', (from, to, message) =>
  expect(read(VERSION_1.replace(from, to))).rejects.toThrow(message),
);

test('any damage gives a placement that fits its own machine, or a clear error', () =>
  fc.assert(
    fc.asyncProperty(
      fc.nat(VERSION_1.length),
      fc.nat(4),
      fc.stringMatching(/^[\d a-z:,[\]{}\n-]{0,4}$/),
      async (at, cut, put) => {
        const machine = machineOf([[2], [2]], 2);
        const placement = await read(VERSION_1.slice(0, at) + put + VERSION_1.slice(at + cut)).catch(
          (error) => void expect(error).toBeInstanceOf(UserError),
        );
        if (!placement || whyUnfit(placement, machine, rankOf({ localRanks: 2 }))) return;
        for (const entry of placement.processes)
          expect(maskOf(entry, machine) & machine.mask).toBeGreaterThan(0n);
      },
    ),
  ));
