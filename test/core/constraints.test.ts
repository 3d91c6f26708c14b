import { describe, expect, test } from 'vitest';
import type { Plugin } from '../../src/index.js';
import { toMask } from '../../src/host/topology/cpu-set.js';
import { MIB } from '../../src/util/units.js';
import { FakeHost, supervise, type FakeThread } from '../support/fake-host.js';
import { mapping, mebibytesOn, type FakeMapping } from '../support/fake-memory.js';
import { addSampler, trueLocality } from '../support/jobs.js';
import { machineOf, range } from '../support/machines.js';
import { PLUGINS } from '../support/policies.js';

const hostOf = (shape?: number[][]) =>
  Object.assign(new FakeHost(shape && machineOf(shape)), { balancesDomains: true });

/** Four hungry processes on two nodes with their memory local, and four quiet ones. */
function packed(traits: (cpu: number) => Partial<FakeMapping> = () => ({}), mebibytes = 64) {
  const host = hostOf();
  const hungry = range(4).map((cpu) =>
    host.spawn({ cpu, name: 'hungry', misses: 30, mappings: [mapping(mebibytes, cpu >> 1, traits(cpu))] }),
  );
  range(4, 4).forEach((cpu) => host.spawn({ cpu, name: 'quiet' }));
  return { host, hungry, domains: () => hungry.map(host.domainOf) };
}

/** A process with a thread on each of these CPUs, all bound to them. */
function team(host: FakeHost, cpus: number[], mappings: FakeMapping[], traits: Partial<FakeThread> = {}) {
  const process = { id: host.nextId++, name: 'team', program: 'team', parentId: 1, mappings };
  const misses = mappings.length > 0 ? 30 : 0.1;
  return cpus.map((cpu) => host.spawn({ process, cpu, mask: toMask(cpus), misses, ...traits }));
}

const pluginOf = (domainOf: (index: number) => number, flags: object): Plugin => ({
  apiVersion: 1,
  name: 'released',
  create: () => ({
    decide: ({ threads }) => ({
      placements: threads.map(({ id }, index) => ({ thread: id, domain: domainOf(index) })),
      ...flags,
    }),
  }),
});

describe.each([true, false])('with counters: %s', (counters) => {
  test.each([
    ['bound by the user', { hasUserPolicy: true }, /4 processes in place \(hungry x4\): .*--membind/],
    ['shared with another process', { kind: 'shared', isShared: true }, /hungry x4\): .*shared with other/],
    ['a small part of a large mapping', { use: 0.08 }, /hungry x4\): the hot pages are a small part/],
    ['in hugetlb pages', { kind: 'hugetlb' }, /hungry x4\): .*hugetlb/],
  ] as const)('threads stay with memory that is %s, and the summary says why', async (_, traits, why) => {
    const { host, domains } = packed(() => traits, 128);
    const { summary } = supervise(host, { counters });
    await host.advance(30);
    // Each of the eight is only held where it started.
    expect([domains(), host.affinityCalls, host.memory.moveCalls]).toEqual([[0, 0, 1, 1], 8, []]);
    expect(summary()).toMatch(why);
  });

  test('a hybrid job that is well placed keeps its bindings', async () => {
    const host = hostOf();
    range(4).forEach((node) => team(host, range(2, 2 * node), node < 2 ? [mapping(64, node)] : []));
    const { summary } = supervise(host, { counters });
    await host.advance(30);
    expect([trueLocality(host), host.affinityCalls]).toEqual([1, 0]);
    expect(summary()).toMatch(/2 processes in place \(team x2\): the threads' pages cannot be told apart/);
  });

  test('two threads that share an array are not spread over an idle machine', async () => {
    const host = hostOf();
    team(host, [0, 1], [mapping(64, 0)]);
    supervise(host, { counters });
    await host.advance(30);
    expect(host.affinityCalls).toBe(0);
  });

  test('of two hungry teams on one node, one leaves whole, with its memory', async () => {
    const host = hostOf([[4], [4]]);
    const teams = [team(host, [0, 1], [mapping(64, 0)]), team(host, [2, 3], [mapping(32, 0)])];
    for (const cpu of [4, 6]) team(host, range(2, cpu), []);
    supervise(host, { counters });
    await host.advance(30);
    expect([teams.flat().map(host.domainOf), trueLocality(host)]).toEqual([[0, 0, 1, 1], 1]);
    expect(new Set(host.alive.map(({ cpu }) => cpu)).size).toBe(8);
  });
});

test('the others are placed round a thread that must stay', async () => {
  const { host, domains } = packed((cpu) => ({ hasUserPolicy: cpu === 1 || cpu === 3 }));
  supervise(host);
  await host.advance(30);
  expect([domains(), trueLocality(host)]).toEqual([[2, 0, 3, 1], 1]);
});

test('threads whose memory is bound to one node are not crowded onto it', async () => {
  const host = hostOf();
  range(8).forEach((cpu) =>
    host.spawn({ cpu, misses: 30, mappings: [mapping(32, 0, { hasUserPolicy: true })] }),
  );
  supervise(host);
  await host.advance(30);
  expect(new Set(host.alive.map(({ cpu }) => cpu)).size).toBe(8);
});

test('interleaved memory holds no thread', async () => {
  const { host, hungry, domains } = packed(() => ({ hasUserPolicy: true }));
  for (const { process } of hungry)
    process.mappings[0]!.pages.forEach((_, page, pages) => (pages[page] = (page >> 9) % 4));
  supervise(host);
  await host.advance(30);
  expect([domains().sort(), host.memory.moveCalls]).toEqual([[0, 1, 2, 3], []]);
});

test('a node takes only the threads that it has room for', async () => {
  const host = hostOf([[4], [4]]);
  const areas = range(4).map(() => mapping(64, 0));
  const threads = areas.map((area, cpu) => host.spawn({ cpu, misses: 30, mappings: [area] }));
  host.memory.spareBytes = (node) =>
    (100 - areas.reduce((all, area) => all + mebibytesOn(area, node), 0)) * MIB;
  const { summary } = supervise(host);
  await host.advance(30);
  expect([threads.map(host.domainOf).sort(), trueLocality(host)]).toEqual([[0, 0, 0, 1], 1]);
  expect(summary()).toMatch(/3 processes in place.*no room/);
});

test('a thread stays if its memory would take too long to follow', async () => {
  const { host, domains } = packed();
  const { summary } = supervise(host, { migrationRate: 1 });
  await host.advance(30);
  expect(domains()).toEqual([0, 0, 1, 1]);
  expect(summary()).toContain('that of --migration-rate');
});

describe.each([true, false])('with samples: %s', (hasSamples) => {
  test('a thread whose pages do not follow goes back, with those that did, and stays', async () => {
    const { host, hungry, domains } = packed(() => ({ pinned: true }));
    for (const { process, cpu } of hungry) process.mappings.push(mapping(32, cpu >> 1));
    if (hasSamples) addSampler(host, true);
    const { of, summary } = supervise(host);
    await host.advance(30);
    expect([domains(), trueLocality(host)]).toEqual([[0, 0, 1, 1], 1]);
    expect(of('pin').map(({ reason }) => reason)).toContain('back to its memory');
    const pins = of('pin').length;
    await host.advance(300);
    expect(of('pin')).toHaveLength(pins);
    expect(summary()).toMatch(/hungry x4\): the kernel would not move/);
  });
});

test('pages do not set out for a node that their thread was refused', async () => {
  const { host } = packed();
  host.affinityFailure = { failed: 'refused' };
  const { summary } = supervise(host);
  await host.advance(20);
  expect(host.memory.moveCalls).toEqual([]);
  expect(summary()).toContain('keeps its own CPU mask');
});

test('a policy that the user has set since the last scan is seen before a move', async () => {
  const host = hostOf();
  const threads = [0, 1, 2, 3, 4, 5, 6, 7].map((cpu) =>
    host.spawn({ cpu, mappings: cpu < 2 ? [mapping(128, 0, { huge: false })] : [] }),
  );
  supervise(host);
  await host.advance(5);
  host.affinityCalls = 0;
  for (const thread of threads.slice(0, 2))
    [thread.misses, thread.process.mappings[0]!.hasUserPolicy] = [30, true];
  await host.advance(15);
  expect(host.affinityCalls).toBe(0);
});

test('threads that cannot be measured keep their nodes while the others are placed', async () => {
  const host = hostOf();
  const large = [0, 1].map((cpu) => host.spawn({ cpu, mappings: [mapping(600, 0, { huge: false })] }));
  const small = [2, 3].map((cpu) => host.spawn({ cpu, mappings: [mapping(32, 1)] }));
  range(4, 4).forEach((cpu) => host.spawn({ cpu }));
  const { summary } = supervise(host, { counters: false });
  await host.advance(20);
  expect([large.map(({ mask }) => mask), trueLocality(host)]).toEqual([[3n, 3n], 1]);
  expect(new Set(small.map(host.domainOf)).size).toBe(2);
  expect(new Set(host.alive.map(({ cpu }) => cpu)).size).toBe(8);
  expect(summary()).toMatch(/2 processes in place \(app x2\): not measured/);
});

describe('a thread that cannot be measured, and runs away from most of its memory,', () => {
  test.each([
    ['goes back from a sliver that was dragged after it', true, 8, 0],
    ['goes back from anything under a twentieth', true, 28, 0],
    ['stays with more, which may be all that is hot', true, 100, 1],
    ['stays with a sliver that no balancing can have dragged', false, 8, 1],
  ])('%s', async (_, kernelBalances, mebibytesWithIt, node) => {
    const host = Object.assign(hostOf([[2], [2]]), { kernelBalances });
    const large = [0, 1].map((home) => {
      const array = mapping(600, home, { huge: false });
      array.pages.fill(1 - home, 0, (mebibytesWithIt * MIB) / host.memory.pageBytes);
      return host.spawn({ cpu: 2 * (1 - home), mappings: [array] });
    });
    for (const cpu of [1, 3]) host.spawn({ cpu });
    supervise(host, { counters: false });
    await host.advance(20);
    expect(large.map(host.domainOf)).toEqual([node, 1 - node]);
  });
});

test('a rank that was moved goes back to the bound threads that it starts later', async () => {
  const host = hostOf();
  const ranks = range(2).map((cpu) =>
    host.spawn({ cpu, mask: toMask([0, 1]), misses: 30, mappings: [mapping(32, 0)] }),
  );
  supervise(host);
  await host.advance(10);
  const { process } = ranks.find((rank) => host.domainOf(rank) !== 0)!;
  host.spawn({ process, cpu: 1, mask: toMask([0, 1]), misses: 30 });
  await host.advance(20);
  expect(trueLocality(host)).toBe(1);
});

test.each(['it is left alone', 'the policy is dropped'])(
  'pages go back to a binding when %s',
  async (event) => {
    const host = hostOf();
    const ranks = range(2).map((cpu) =>
      host.spawn({ cpu, mask: toMask([cpu]), misses: 30, mappings: [mapping(32, 0)] }),
    );
    const policy = PLUGINS.dino.create();
    const decide: typeof policy.decide = (snapshot) =>
      snapshot.seconds > 10 && event.includes('dropped') ? JSON.parse('') : policy.decide(snapshot);
    supervise(host, {}, { ...PLUGINS.dino, create: () => ({ decide }) });
    await host.advance(10);
    expect(ranks.map(host.domainOf)).toEqual([0, 1]);
    if (event.includes('alone')) host.kill(ranks[0]!);
    await host.advance(5);
    expect([host.domainOf(ranks[1]!), trueLocality(host)]).toEqual([0, 1]);
  },
);

describe('with precise samples', () => {
  function sampledTeam() {
    const host = hostOf();
    const areas = [mapping(32, 0), mapping(32, 0)];
    const threads = team(host, [0, 1], areas);
    const job = {
      shares: false,
      uses: (thread: FakeThread) => (job.shares ? areas : [areas[threads.indexOf(thread)]!]),
    };
    addSampler(host, true, job.uses);
    supervise(host);
    return {
      host,
      job,
      result: () => [new Set(threads.map(host.domainOf)).size, trueLocality(host, job.uses)],
    };
  }

  test('threads with data of their own are spread, and come together again once they share it', async () => {
    const { host, job, result } = sampledTeam();
    await host.advance(20);
    expect(result()).toEqual([2, 1]);
    job.shares = true;
    await host.advance(40);
    expect(result()).toEqual([1, 1]);
  });

  test('threads that share their data stay together', async () => {
    const { host, job } = sampledTeam();
    job.shares = true;
    await host.advance(300);
    expect(host.affinityCalls).toBe(0);
  });
});

describe('a process with a GPU', () => {
  test.each(['dino', 'di-plain'] as const)('keeps its binding and its pages under %s', async (policy) => {
    const host = hostOf();
    const ranks = range(4).map((cpu) =>
      host.spawn({ cpu, mask: toMask([cpu]), misses: 30, gpus: [undefined], mappings: [mapping(32, 0)] }),
    );
    const { summary } = supervise(host, {}, PLUGINS[policy]);
    await host.advance(30);
    expect([ranks.map(({ cpu }) => cpu), host.affinityCalls, host.memory.moveCalls]).toEqual([
      range(4),
      0,
      [],
    ]);
    expect(summary()).toMatch(/4 processes in place.*holds a GPU/);
  });

  test.each([
    ['goes to the node of its GPUs', [3, 3], [], 3],
    ['stays if they are on several nodes', [2, 3], [], 0],
    ['stays with its memory, which must not move', [3], [mapping(32, 0)], 0],
  ])('that is unbound %s', async (_, gpus, mappings, domain) => {
    const host = hostOf();
    const thread = host.spawn({ cpu: 0, gpus, mappings });
    host.spawn({ cpu: 2 });
    supervise(host);
    await host.advance(30);
    expect(host.domainOf(thread)).toBe(domain);
  });

  test('that opens it after a move gets its binding back', async () => {
    const host = hostOf();
    const ranks = range(2).map((cpu) => host.spawn({ cpu, mask: toMask([cpu]), misses: 30 }));
    supervise(host);
    await host.advance(10);
    expect(ranks[1]!.mask).not.toBe(2n);
    ranks[1]!.process.gpus = [undefined];
    await host.advance(5);
    expect(ranks[1]!.mask).toBe(2n);
  });
});

describe('a plugin that knows nothing of the constraints', () => {
  const roundRobin = (index: number) => index % 4;

  test.each([
    ['memory that is bound', { hasUserPolicy: true }, { moveMemory: true }, 'memory-policy'],
    ['memory that it does not move', {}, {}, 'pages-stay'],
  ])('is declined where it would leave %s, crowds no CPU, and runs on', async (_, traits, flags, why) => {
    const { host, domains } = packed(() => traits);
    const { of } = supervise(host, {}, pluginOf(roundRobin, flags));
    await host.advance(30);
    expect([domains(), of('fault')]).toEqual([[0, 0, 1, 1], []]);
    expect(range(4).map((id) => host.alive.filter((thread) => host.domainOf(thread) === id).length)).toEqual([
      2, 2, 2, 2,
    ]);
    expect(of('decline').filter((event) => event.why === why)).toHaveLength(3);
  });

  test('may move the threads of a process all together, but not one of them', async () => {
    for (const [plan, expected] of [
      [() => 2, [2, 2]],
      [(index: number) => 2 + index, [0, 0]],
    ] as const) {
      const host = hostOf();
      const threads = team(host, [0, 1], [mapping(32, 0)]);
      supervise(host, {}, pluginOf(plan, { moveMemory: true }));
      await host.advance(20);
      expect([threads.map(host.domainOf), trueLocality(host)]).toEqual([expected, 1]);
    }
  });
});

test('under di-plain the summary says that locality fell', async () => {
  const { host } = packed();
  const { summary } = supervise(host, {}, PLUGINS['di-plain']);
  await host.advance(20);
  expect(summary()).toContain(`locality fell from 100% to ${100 * trueLocality(host)}%`);
});

test('the summary names a remedy only where a mask was narrowed', async () => {
  const { host } = packed();
  const { summary } = supervise(host);
  await host.advance(20);
  expect(summary()).toMatch(/narrowed the CPU masks of .*--leave-alone 'hungry'/);

  const bound = hostOf();
  range(4).forEach((cpu) => bound.spawn({ cpu, mask: toMask([cpu]), misses: 30 }));
  const widened = supervise(bound);
  await bound.advance(20);
  expect(widened.summary()).toMatch(/^(?![^]*narrowed)[^]*moved 2 threads/);
});
