import fc from 'fast-check';
import { expect, test } from 'vitest';
import { divide } from '../../../src/host/shares/divide.js';
import { countCpus } from '../../../src/host/topology/cpu-set.js';
import { describeMachine } from '../../../src/host/topology/machine.js';
import { FOUR_BY_TWO, machineOf, range, topologyOf } from '../../support/machines.js';
import { listOf } from '../../support/ranks.js';
import { expectSoundShares } from '../../support/shares.js';

const TWO_BY_FOUR = [[4], [4]];
const TWO_CACHES_EACH = range(2).map(() => [2, 2]);
const sharesOf = (...given: Parameters<typeof divide>) =>
  divide(...given)
    .map(listOf)
    .join(' ');

test.each([
  ['a node each', FOUR_BY_TWO, 4, 2, '0-1 2-3 4-5 6-7'],
  ['consecutive ranks together', TWO_BY_FOUR, 4, undefined, '0-1 2-3 4-5 6-7'],
  ['few ranks far apart', FOUR_BY_TWO, 2, 2, '0-1 4-5'],
  ['as many nodes as the threads need', FOUR_BY_TWO, 2, 3, '0-3 4-7'],
  ['all of the machine, with no thread count', FOUR_BY_TWO, 2, undefined, '0-3 4-7'],
  ['no rank across nodes', TWO_BY_FOUR, 3, 2, '0-1 2-3 4-7'],
  ['a cache each', TWO_CACHES_EACH, 4, 1, '0-1 2-3 4-5 6-7'],
  ['across a border sooner than two threads on a core', [[3], [3]], 3, 2, '0-1 2-3 4-5'],
  ['in proportion to unequal nodes', [[6], [2]], 4, 2, '0-1 2-3 4-5 6-7'],
  ['more ranks than CPUs', [[1], [1]], 4, 1, '0 0 1 1'],
])('%s', (_, shape, ranks, threads, shares) =>
  expect(sharesOf(machineOf(shape), ranks, threads)).toBe(shares),
);

test('a core is split only when the ranks outnumber the cores', () => {
  const machine = machineOf([[2], [2]], 2);
  expect([4, 8].map((ranks) => sharesOf(machine, ranks))).toEqual(['0-1 2-3 4-5 6-7', '0 1 2 3 4 5 6 7']);
});

test('hybrid cores count as cores, however many CPUs they have', () => {
  const topology = { ...topologyOf([[6]]), cores: [[0, 1], [2, 3], [4], [5]] };
  expect(sharesOf(describeMachine(topology), 2, 2)).toBe('0-3 4-5');
});

test('a partial allocation is all that is divided', () =>
  expect(sharesOf(describeMachine(topologyOf(TWO_BY_FOUR), { cpus: [2, 3, 4, 5, 6, 7] }), 3)).toBe(
    '2-3 4-5 6-7',
  ));

test('a node without memory is taken last', () => {
  const topology = topologyOf([[2], [2], [2]]);
  const nodes = topology.nodes.map((node) => (node.id === 0 ? { ...node, memoryBytes: 0 } : node));
  expect(sharesOf(describeMachine({ ...topology, nodes }), 2, 2)).toBe('2-3 4-5');
});

test('any count of ranks gets sound shares of any part of any machine', () => {
  const caches = fc.array(fc.integer({ min: 1, max: 4 }), { minLength: 1, maxLength: 3 });
  const machines = fc
    .tuple(fc.array(caches, { minLength: 1, maxLength: 4 }), fc.constantFrom(1, 2, 4))
    .map(([shape, smt]) => topologyOf(shape, smt))
    .chain((topology) =>
      fc
        .option(fc.subarray([...topology.cpus], { minLength: 1 }), { nil: undefined, freq: 2 })
        .map((cpus) => describeMachine(topology, { cpus })),
    );
  const threads = fc.option(fc.integer({ min: 1, max: 6 }), { nil: undefined });
  fc.assert(fc.property(machines, fc.integer({ min: 1, max: 24 }), threads, expectSoundShares));
});

test('ranks without a thread count get equal shares wherever the cores divide evenly', () =>
  fc.assert(
    fc.property(
      fc.constantFrom(1, 2, 3, 4, 8),
      fc.constantFrom([6], [4, 4], [3, 3, 3, 3]),
      fc.nat(),
      (nodes, caches, pick) => {
        const machine = machineOf(range(nodes).map(() => [...caches]));
        const cores = countCpus(machine.mask);
        const divisors = range(cores + 1).filter((count) => cores % count === 0);
        const ranks = divisors[pick % divisors.length]!;
        expect(divide(machine, ranks).map(countCpus)).toEqual(range(ranks).map(() => cores / ranks));
      },
    ),
  ));

test.each([3, 6])('%i ranks leave none of eight nodes idle', (ranks) => {
  const machine = machineOf(range(8).map(() => [16]));
  expect(divide(machine, ranks).reduce((all, share) => all | share)).toBe(machine.mask);
});
