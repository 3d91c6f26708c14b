import { expect, test } from 'vitest';
import { FOUR_BY_TWO, machineOf } from '../support/machines.js';
import { PLUGINS } from '../support/policies.js';
import { snapshotOf, threadOf } from '../support/snapshots.js';

const decide = (name: keyof typeof PLUGINS, intensities: number[], shape = FOUR_BY_TWO) =>
  PLUGINS[name].create().decide(
    snapshotOf(
      machineOf(shape),
      intensities.map((intensity, id) => threadOf(id, intensity)),
    ),
  );
const order = (...args: Parameters<typeof decide>) => decide(...args).placements.map(({ thread }) => thread);

test('di-plain pairs the hungriest with the quietest', () => {
  expect(order('di-plain', [10, 80, 30, 60, 50, 40, 70, 20])).toEqual([1, 0, 6, 7, 3, 2, 4, 5]);
});

test('it goes on alternating until all are placed', () => {
  expect(order('di-plain', [8, 7, 6, 5, 4, 3, 2, 1], [[4], [4]])).toEqual([0, 7, 2, 5, 1, 6, 3, 4]);
});

test('the smallest change of order moves threads', () => {
  expect(order('di-plain', [20.1, 20])).toEqual([0, 1]);
  expect(order('di-plain', [20, 20.1])).toEqual([1, 0]);
});

test('di-migrate places as di-plain does, and only it moves memory', () => {
  const [plain, migrate] = [decide('di-plain', [3, 1, 4, 1, 5]), decide('di-migrate', [3, 1, 4, 1, 5])];
  expect(migrate.placements).toEqual(plain.placements);
  expect([plain.moveMemory, migrate.moveMemory]).toEqual([false, true]);
});
