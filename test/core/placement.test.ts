import { describe, expect, test } from 'vitest';
import type { Plugin } from '../../src/index.js';
import { fromMask, toMask } from '../../src/host/topology/cpu-set.js';
import { describeMachine } from '../../src/host/topology/machine.js';
import { FakeHost, supervise, type FakeThread } from '../support/fake-host.js';
import { mapping } from '../support/fake-memory.js';
import { FOUR_BY_TWO, machineOf, range, topologyOf } from '../support/machines.js';

const ALL = toMask(range(8));
const FREE = range(8).join();
const masksOf = (threads: FakeThread[]) => threads.map(({ mask }) => fromMask(mask).join());
const cpusOf = (threads: FakeThread[]) => masksOf(threads).sort();

/** Four devils on the first four CPUs. */
function packed(host = new FakeHost(), traits = {}) {
  return { host, devils: range(4).map((cpu) => host.spawn({ cpu, misses: 30, ...traits })) };
}

async function placed(settings = {}) {
  const { host, devils } = packed();
  const run = supervise(host, settings);
  await host.advance(5);
  // Those that were moved come first.
  const isMoved = (devil: FakeThread) => Number(run.of('pin').some(({ thread }) => thread === devil));
  devils.sort((a, b) => isMoved(b) - isMoved(a));
  expect(run.of('pin')).not.toEqual([]);
  return { host, devils, ...run };
}

test('the threads that must move are pinned to domains, the others keep their masks, and only differences are applied', async () => {
  const { host, devils } = packed();
  const shell = host.spawn({ load: 0.02 });
  supervise(host, { placement: 'launcher' });
  await host.advance(60);
  expect(devils.map(host.domainOf)).toEqual([0, 2, 1, 3]);
  expect(masksOf([...devils, shell])).toEqual([FREE, '4,5', FREE, '6,7', FREE]);
  expect(host.affinityCalls).toBe(2);
});

test("a job's only busy thread keeps its mask, and gets it back when it is left as the only one", async () => {
  const { host, devils } = await placed();
  devils.slice(1).forEach((thread) => host.kill(thread));
  await host.advance(2);
  expect(devils[0]!.mask).toBe(ALL);
});

test('a thread keeps its place through a short pause, and gets its mask back after a long one', async () => {
  const { host, devils } = await placed();
  devils[0]!.load = 0;
  await host.advance(3);
  expect(devils[0]!.mask).not.toBe(ALL);
  await host.advance(5);
  expect(devils[0]!.mask).toBe(ALL);
});

test('stopping gives back the masks that the launcher had bound the ranks with', async () => {
  const host = new FakeHost();
  const ranks = range(4).map((cpu) => host.spawn({ cpu, mask: toMask([cpu]), misses: 30 }));
  const { supervisor } = supervise(host);
  await host.advance(5);
  expect(cpusOf(ranks)).toEqual(['0', '2', '4,5', '6,7']);
  supervisor.stop();
  await host.advance(5);
  expect(cpusOf(ranks)).toEqual(['0', '1', '2', '3']);
});

test('--respect-bindings keeps each thread inside the mask that it was found with', async () => {
  const host = new FakeHost();
  const bound = range(2).map((cpu) => host.spawn({ cpu, mask: toMask([0, 1, 2]), misses: 30 }));
  const free = range(2).map(() => host.spawn({ misses: 30 }));
  supervise(host, { respectBindings: true });
  await host.advance(10);
  expect(cpusOf(bound)).toEqual(['0,1', '2']);
  expect(cpusOf(free)).toEqual(['4,5', '6,7']);
});

test('--pin core gives each thread a physical core of its own, and keeps it there', async () => {
  const host = new FakeHost(machineOf([[2], [2]], 2));
  const threads = range(4).map(() => host.spawn());
  supervise(host, { pin: 'core' });
  await host.advance(30);
  expect(
    threads
      .map(({ mask }) =>
        fromMask(mask)
          .map((cpu) => cpu >> 1)
          .join(),
      )
      .sort(),
  ).toEqual(['0', '1', '2', '3']);
  expect(host.affinityCalls).toBe(4);
});

describe('an inherited mask', () => {
  test('is given back to a new thread, child, grandchild and orphan', async () => {
    const { host, devils } = await placed();
    const { mask, process } = devils[0]!;
    const child = host.spawn({ parentId: process.id, mask, load: 0 });
    const heirs = [
      child,
      host.spawn({ process, mask, load: 0 }),
      host.spawn({ parentId: child.id, mask, load: 0 }),
      host.spawn({ mask, load: 0 }),
    ];
    await host.advance(1);
    expect(heirs.map((heir) => heir.mask)).toEqual([ALL, ALL, ALL, ALL]);
  });

  test('is given back even if the parent has died or dino is stopping', async () => {
    const { host, devils, supervisor } = await placed();
    const heirs = devils.map(({ process, mask }) => host.spawn({ parentId: process.id, mask, load: 0 }));
    host.kill(devils[0]!);
    supervisor.stop();
    expect(heirs.map((heir) => heir.mask)).toEqual([ALL, ALL, ALL, ALL]);
  });

  test('is told from the same mask set by an unpinned launcher', async () => {
    const { host, devils } = await placed();
    const rank = host.spawn({ parentId: host.spawn({ load: 0 }).id, mask: devils[0]!.mask, load: 0 });
    await host.advance(2);
    expect(rank.mask).toBe(devils[0]!.mask);
  });
});

test('a thread that overrides dino three times is left alone with its own mask', async () => {
  const { host, devils, supervisor, of } = await placed();
  const own = toMask([0, 4, 5]);
  for (const isPinnedAgain of [true, true, false]) {
    Object.assign(devils[0]!, { mask: own, cpu: 0 });
    await host.advance(3);
    expect(devils[0]!.mask !== own).toBe(isPinnedAgain);
  }
  supervisor.stop();
  expect(devils[0]!.mask).toBe(own);
  expect(of('note')).toHaveLength(1);
});

test.each([
  ['while it is busy', 2.5, 1],
  ['long after it has become idle', 30, 0],
])("a mask of dino's that a thread saved and restores %s is given back", async (_, seconds, load) => {
  const { host, devils, supervisor } = await placed();
  const saved = devils[0]!.mask;
  Object.assign(devils[0]!, { mask: toMask([0]), cpu: 0, load });
  await host.advance(seconds);
  Object.assign(devils[0]!, { mask: saved, cpu: fromMask(saved)[0] });
  await host.advance(2);
  supervisor.stop();
  expect(devils[0]!.mask).toBe(ALL);
});

test('a thread that has wandered from its memory is brought back, and the others stay free', async () => {
  const host = new FakeHost();
  const threads = range(3).map((node) =>
    host.spawn({ cpu: 2 * node, misses: 30, mappings: [mapping(64, node)] }),
  );
  const { of } = supervise(host);
  await host.advance(10);
  expect(host.affinityCalls).toBe(0);
  threads[0]!.cpu = 7;
  await host.advance(1);
  expect([masksOf(threads), of('pages')]).toEqual([['0,1', FREE, FREE], []]);
});

test('a binding that a thread sets while dino is deciding is kept', async () => {
  const { host, devils } = packed();
  const bind = () => devils.forEach((thread) => (thread.mask = toMask([thread.cpu])));
  const { supervisor } = supervise(host, { respectBindings: true }, undefined, (event) => {
    if (event.type === 'interval' && event.seconds === 0.75) bind();
  });
  await host.advance(10);
  expect([masksOf(devils), host.affinityCalls]).toEqual([['0', '1', '2', '3'], 0]);
  supervisor.stop();
});

test('a cpuset that shrinks and grows is followed, and is no override', async () => {
  const { host, devils, supervisor } = await placed();
  for (const cpus of [range(4), range(8), range(4, 4), range(8)]) {
    const before = host.current.mask;
    host.current = describeMachine(topologyOf(FOUR_BY_TWO), { cpus });
    for (const thread of devils) {
      // As in the kernel, a thread that had the whole cpuset still has.
      thread.mask = (thread.mask !== before && thread.mask & host.current.mask) || host.current.mask;
      if (!cpus.includes(thread.cpu)) thread.cpu = fromMask(thread.mask)[0]!;
    }
    await host.advance(3);
    expect(new Set(devils.map(host.domainOf)).size).toBe(host.current.domains.length);
  }
  supervisor.stop();
  expect(devils.map(({ mask }) => mask)).toEqual([ALL, ALL, ALL, ALL]);
});

test('a program that a pinned thread executes gets the original mask', async () => {
  const { host, devils } = await placed();
  devils[0]!.process = { ...devils[0]!.process, name: 'next' };
  await host.advance(1);
  expect(devils[0]!.mask).toBe(ALL);
});

test("a new thread with a dead one's id inherits nothing from it", async () => {
  const { host, devils, supervisor } = await placed();
  host.kill(devils[0]!);
  const successor = host.spawn({ id: devils[0]!.id, mask: toMask([5]), load: 0 });
  await host.advance(3);
  supervisor.stop();
  expect(successor.mask).toBe(toMask([5]));
});

describe('changes nothing', () => {
  test.each([
    ['with one domain', () => packed(new FakeHost(machineOf([[8]]))), { pin: 'core' as const }],
    ['without a measurement', () => packed(undefined, { misses: undefined }), {}],
    ['for MPI launchers', () => packed(undefined, { name: 'mpirun.openmpi' }), {}],
    ['in a dry run', packed, { dryRun: true }],
    ['for programs to leave alone', packed, { leaveAlone: ['a*'] }],
  ])('%s', async (_, build, settings) => {
    const { host } = build();
    supervise(host, settings);
    await host.advance(30);
    expect(host.affinityCalls).toBe(0);
  });
});

test('a dry run reports each move once', async () => {
  const { host, of } = await placed({ dryRun: true });
  await host.advance(30);
  expect(of('pin').map(({ to }) => to)).toEqual([2, 3]);
});

test('a policy that throws is dropped with one message, and the masks go back', async () => {
  const { host, devils } = packed();
  const flaky: Plugin = {
    apiVersion: 1,
    name: 'flaky',
    create: () => ({
      decide({ seconds, threads }) {
        if (seconds > 5) throw new Error('boom');
        return { placements: threads.map(({ id }) => ({ thread: id, domain: 3 })) };
      },
    }),
  };
  const { of } = supervise(host, { policy: 'flaky' }, flaky);
  await host.advance(4);
  expect(devils[0]!.mask).toBe(toMask([6, 7]));
  await host.advance(20);
  expect(devils.map(({ mask }) => mask)).toEqual([ALL, ALL, ALL, ALL]);
  expect(of('fault').map(({ text }) => text)).toEqual([
    expect.stringContaining('dropped the policy flaky: boom'),
  ]);
});

test('a blocked system call is tried once and reported once', async () => {
  const { host } = packed();
  host.affinityFailure = { failed: 'blocked', why: 'seccomp' };
  const { of } = supervise(host);
  await host.advance(30);
  expect([host.affinityCalls, of('fault').length, of('pin').length]).toEqual([1, 1, 0]);
});

test('threads that start a moment apart are placed together, with no move to undo', async () => {
  const host = new FakeHost();
  const { of } = supervise(host);
  for (const cpu of [0, 1, 2, 3]) {
    host.spawn({ cpu, misses: 30 });
    await host.advance(0.5);
  }
  await host.advance(30);
  expect(of('pin').filter(({ from, to }) => from !== to)).toHaveLength(2);
});

test('a process that takes the place of one like it moves no other', async () => {
  const host = new FakeHost(machineOf([[3], [3]]));
  const spawn = (cpu: number, misses: number) =>
    host.spawn({ cpu, misses, mappings: [mapping(32, Math.floor(cpu / 3))] });
  const threads = [30, 30, 0.1, 30, 30, 0.1].map((misses, cpu) => spawn(cpu, misses));
  supervise(host);
  await host.advance(10);
  for (const cpu of [2, 5]) {
    host.kill(threads[cpu]!);
    spawn(cpu, 0.1);
    await host.advance(0.5);
  }
  await host.advance(10);
  expect(host.memory.moveCalls).toEqual([]);
});

test('dino follows a change of roles, but not a spike of three seconds', async () => {
  const host = new FakeHost();
  const threads = range(8).map((cpu) => host.spawn({ cpu, misses: cpu % 2 ? 0.1 : 30 }));
  supervise(host);
  await host.advance(20);
  host.affinityCalls = 0;
  const setHungry = (isHungry: (cpu: number) => boolean) =>
    threads.forEach((thread, cpu) => (thread.misses = isHungry(cpu) ? 30 : 0.1));

  setHungry((cpu) => cpu < 4);
  await host.advance(3);
  setHungry((cpu) => cpu % 2 === 0);
  await host.advance(20);
  expect(host.affinityCalls).toBe(0);

  setHungry((cpu) => cpu < 4);
  await host.advance(8);
  expect(cpusOf(threads.slice(0, 4))).toEqual(['0,1', '2,3', '4,5', '6,7']);
});

describe("under the kernel's balancing, until they are measured,", () => {
  async function held(homes: number[], cpus: number[], kernelBalances = true) {
    const host = new FakeHost();
    host.kernelBalances = kernelBalances;
    const threads = homes.map((home, index) =>
      host.spawn({ cpu: cpus[index], misses: undefined, mappings: [mapping(64, home)] }),
    );
    supervise(host);
    await host.advance(0.6);
    return { host, threads, masks: () => threads.map(({ mask }) => fromMask(mask).join()) };
  }

  test('threads are held where their memory is, until they are no longer busy', async () => {
    const { host, threads, masks } = await held([0, 1, 2, 3], [6, 6, 0, 0]);
    expect(masks()).toEqual(['0,1', '2,3', '4,5', '6,7']);
    for (const thread of threads) thread.load = 0;
    await host.advance(2);
    expect(threads.map(({ mask }) => mask)).toEqual([ALL, ALL, ALL, ALL]);
  });

  test('a node with the memory of too many gets none while readings are due, and then no more than it has CPUs', async () => {
    const { host, masks } = await held([0, 0, 0, 0], [6, 6, 2, 4]);
    expect(masks()).toEqual([FREE, FREE, FREE, FREE]);
    await host.advance(12);
    expect(masks()).toEqual(['0,1', '0,1', FREE, FREE]);
  });

  test('and without it they are not held', async () => {
    expect((await held([0, 1], [6, 6], false)).host.affinityCalls).toBe(0);
  });
});
