// From any start, under a kernel that moves threads and pages by itself, a job whose memory can move ends well placed.
import fc from 'fast-check';
import { expect, test } from 'vitest';
import { sum } from '../../src/util/collections.js';
import { seededRandom, shuffled } from '../../src/util/random.js';
import { MIB } from '../../src/util/units.js';
import { FakeHost, supervise, type FakeThread } from '../support/fake-host.js';
import { mapping, mebibytesOn, type FakeMapping } from '../support/fake-memory.js';
import { addRegisters, addSampler, team, trueLocality } from '../support/jobs.js';
import { addBalancer, addWandering } from '../support/kernel.js';
import { machineOf } from '../support/machines.js';

const anyJob = fc.record({
  cores: fc.constantFrom([2, 2, 2, 2], [4, 4], [4, 2, 2], [3, 3, 3]),
  processes: fc.array(
    fc.record({
      threads: fc.constantFrom(1, 2),
      isHungry: fc.boolean(),
      mebibytes: fc.constantFrom(32, 64, 96),
      home: fc.nat(3),
    }),
    { minLength: 2, maxLength: 6, size: 'max' },
  ),
  samples: fc.constantFrom('none', 'precise', 'registers'),
  balances: fc.boolean(),
  wanders: fc.boolean(),
  placement: fc.constantFrom('auto' as const, 'launcher' as const),
  seed: fc.nat(),
});

type Job = typeof anyJob extends fc.Arbitrary<infer T> ? T : never;

interface Process {
  threads: FakeThread[];
  array: FakeMapping;
  hunger: number;
}

function start({ cores, processes, seed }: Job) {
  const host = Object.assign(new FakeHost(machineOf(cores.map((count) => [count]))), {
    balancesDomains: true,
  });
  const cpus = shuffled([...host.current.domainOfCpu.keys()], seededRandom(seed));
  const started = processes.flatMap(({ threads, isHungry, mebibytes, home }): Process[] => {
    if (threads > cpus.length) return [];
    const array = mapping(mebibytes, home % cores.length);
    const misses = isHungry ? 30 : 1;
    return [
      { threads: team(host, cpus.splice(0, threads), [array], { misses }), array, hunger: Number(isHungry) },
    ];
  });
  for (const { threads } of started) threads[0]!.isFirst = true;
  return { host, processes: started };
}

/** The pairs of hungry threads of different processes that one node's memory serves, for each of its cores. */
function contention(
  processes: Process[],
  cores: readonly number[],
  shareOn: (process: number, node: number) => number,
) {
  return sum(cores.keys(), (node) => {
    const loads = processes.map(
      ({ threads, hunger }, index) => threads.length * hunger * shareOn(index, node),
    );
    return (sum(loads, Number) ** 2 - sum(loads, (load) => load ** 2)) / cores[node]!;
  });
}

/** Of each wholly local placement: its contention, and the MiB that must move for it. */
function localPlacements(processes: Process[], cores: readonly number[]) {
  const fits = (nodes: number[]) =>
    cores.every(
      (count, node) =>
        sum(nodes.keys(), (at) => (nodes[at] === node ? processes[at]!.threads.length : 0)) <= count,
    );
  return processes
    .reduce<number[][]>(
      (all) => all.flatMap((some) => cores.map((_, node) => [...some, node])).filter(fits),
      [[]],
    )
    .map((nodes) => ({
      nodes,
      contention: contention(processes, cores, (index, node) => Number(nodes[index] === node)),
      mebibytes: sum(
        processes.entries(),
        ([at, { array }]) => array.pages.length / 256 - mebibytesOn(array, nodes[at]!),
      ),
    }));
}

/** What contention depends on: the hungry on each node. The paper's layout of single threads also counts the quiet. */
function mixesOf(processes: Process[], cores: readonly number[], nodes: number[]) {
  const areSingle = processes.every(({ threads }) => threads.length === 1);
  const mixOn = (node: number) =>
    processes.flatMap(({ threads, hunger }, at) =>
      nodes[at] === node && (hunger || areSingle) ? threads.length * hunger : [],
    );
  return cores
    .map((count, node) => `${count}:${mixOn(node).sort()}`)
    .sort()
    .join();
}

test('the cost ends no higher, a local placement is reached if there is one, little more moves than must, and then nothing', async () => {
  const moves: { moved: number; allowed: number }[] = [];
  await fc.assert(
    fc.asyncProperty(anyJob, async (job) => {
      const { cores, samples, seed, placement } = job;
      const { host, processes } = start(job);
      const shareOn = (index: number, node: number) =>
        (256 * mebibytesOn(processes[index]!.array, node)) / processes[index]!.array.pages.length;
      const remote = () =>
        sum(processes.entries(), ([at, { threads }]) =>
          sum(threads, (thread) => 1 - shareOn(at, host.nodeOf(thread))),
        );
      const cost = () => contention(processes, cores, shareOn) + remote() / 4;
      const [before, open] = [cost(), localPlacements(processes, cores)];
      if (samples === 'registers') addRegisters(host);
      if (samples === 'precise') addSampler(host, true);
      const kernel = job.balances ? addBalancer(host, undefined, seed) : { movedBytes: 0 };
      if (job.wanders) addWandering(host, { seed, untilSeconds: 30 });
      const { supervisor, state, of } = supervise(host, { placement });
      await host.advance(60);

      expect(new Set(host.alive.map(({ cpu }) => cpu)).size).toBe(host.alive.length);
      if (open.length > 0) {
        expect(trueLocality(host)).toBe(1);
        expect(cost()).toBeLessThanOrEqual(
          Math.max(before, Math.min(...open.map((one) => one.contention))) + 1e-9,
        );
        const reached = mixesOf(
          processes,
          cores,
          processes.map(({ threads }) => host.nodeOf(threads[0]!)),
        );
        const asGood = open.filter(({ nodes }) => mixesOf(processes, cores, nodes) === reached);
        const least = Math.min(...asGood.map(({ mebibytes }) => mebibytes));
        moves.push({ moved: state.movedBytes / MIB, allowed: 1.3 * least + kernel.movedBytes / MIB });
      }
      const activity = () => [of('pin').length, state.movedBytes];
      const settled = activity();
      await host.advance(30);
      expect(activity()).toEqual(settled);
      supervisor.stop();
    }),
  );
  // Not in every job: a quiet thread is measured after the others have been placed, and the search can miss the best.
  expect(moves.filter(({ moved, allowed }) => moved > allowed).length).toBeLessThan(moves.length / 10);
  expect(sum(moves, ({ moved }) => moved)).toBeLessThan(sum(moves, ({ allowed }) => allowed));
}, 600_000);
