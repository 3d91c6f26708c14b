import { describe, expect, test } from 'vitest';
import { classify } from '../../plugins/dino/classify.js';
import dino from '../../plugins/dino/index.js';
import { classOf, type Snapshot, type Thread, type ThreadClass } from '../../src/index.js';
import { MIB } from '../../src/util/units.js';
import { FOUR_BY_TWO, machineOf, range } from '../support/machines.js';
import { domainsByThread, INTENSITY, snapshotOf, threadOf } from '../support/snapshots.js';

const { D, d, t } = INTENSITY;
const machine = machineOf(FOUR_BY_TWO);

function place(threads: Thread[], on = machine, rest: Partial<Snapshot> = {}) {
  const domains = domainsByThread(dino.create().decide(snapshotOf(on, threads, rest)));
  return threads.map(({ id }) => domains.get(id));
}

describe('classes', () => {
  const classAfter = (history: number[], before?: ThreadClass) =>
    classify(
      snapshotOf(machine, [threadOf(1, history.at(-1)!, { history })]),
      new Map(before && [[1, before]]),
    ).get(1);

  test.each([
    [1.99, 'turtle'],
    [2, 'devil'],
    [100, 'devil'],
    [100.01, 'super-devil'],
  ])('%d misses make a %s', (misses, name) => {
    expect(classOf(misses, { devil: 2, superDevil: 100 })).toBe(name);
  });

  test('a change needs seven of the last ten intervals, in any order', () => {
    expect(classAfter([t, t, t, t, d, d, d, d, d, d], 'turtle')).toBe('turtle');
    expect(classAfter([d, t, d, d, t, d, d, d, d, t], 'turtle')).toBe('devil');
  });

  test('votes on one side of a class add up against it, and those on both sides do not', () => {
    expect(classAfter([95, 105, 95, 105, 95, 105, 95, 105, 95, 105], 'turtle')).toBe('devil');
    expect(classAfter([t, d, t, d, t, d, d, d, t, d], 'super-devil')).toBe('devil');
    expect(classAfter([D, t, D, t, D, t, D, t, D, t], 'devil')).toBe('devil');
  });

  test('a first class comes from the first few intervals, and no single one decides it', () => {
    expect(classAfter([d, d, t])).toBe('devil');
    expect(classAfter([t, t, D])).toBe('turtle');
  });
});

describe('placement', () => {
  const hungry = (id: number, domain: number, home: number, mebibytes = 160) =>
    threadOf(id, d, { domain, home, hotBytes: mebibytes * MIB });

  test('starts from where the memory is, not from where the thread last ran', () => {
    expect(place([hungry(1, 3, 0), hungry(2, 3, 1), hungry(3, 0, 2), hungry(4, 1, 3)])).toEqual([0, 1, 2, 3]);
  });

  test('of two on one node, moves the one with less hot memory', () => {
    expect(place([hungry(1, 0, 0, 100), hungry(2, 0, 0, 110)])).toEqual([1, 0]);
    expect(place([hungry(1, 0, 0, 110), hungry(2, 0, 0, 100)])).toEqual([0, 1]);
  });

  test('leaves stranded threads where they run, for their memory to follow', () => {
    expect(place([hungry(1, 3, 0), hungry(2, 1, 0), hungry(3, 0, 0), hungry(4, 2, 0)])).toEqual([3, 1, 0, 2]);
  });

  test('with fewer threads than nodes, takes whichever nodes they are on', () => {
    expect(place([hungry(1, 3, 3), hungry(2, 1, 1)])).toEqual([3, 1]);
  });

  test('places the others round a thread that must stay, by its class', () => {
    const fixed = threadOf(9, d, { domain: 0, allowedDomains: [0] });
    const free = [d, d, d, t, t, t, t].map((intensity, index) =>
      threadOf(index + 1, intensity, { domain: (index + 1) >> 1 }),
    );
    expect(
      place([...free, fixed])
        .slice(0, 3)
        .sort(),
    ).toEqual([1, 2, 3]);
  });

  test('gives the last seat beside a turtle that must stay, not beside a devil', () => {
    const fixed = [d, t].map((intensity, domain) =>
      threadOf(domain + 2, intensity, { domain, allowedDomains: [domain] }),
    );
    expect(place([threadOf(1, d), ...fixed], machineOf([[2], [2]]))).toEqual([1, 0, 1]);
  });

  test('spreads over nodes before caches', () => {
    const [first, second] = place(
      [hungry(1, 0, 0, 200), hungry(2, 1, 0)],
      machineOf([
        [2, 2],
        [2, 2],
      ]),
    );
    expect(first).toBe(0);
    expect(second).toBeGreaterThanOrEqual(2);
  });

  test('gives a domain fewer threads for the load that it already has', () => {
    const snapshot = snapshotOf(
      machine,
      range(4).map((id) => threadOf(id, t)),
    );
    const domains = snapshot.domains.map((domain) => ({ ...domain, otherLoad: domain.id < 2 ? 2 : 0 }));
    expect(place([...snapshot.threads], machine, { domains }).sort()).toEqual([2, 2, 3, 3]);
  });

  describe('with two threads to a core', () => {
    const threads = range(16).map((id) => threadOf(id, id < 4 ? d : t));

    test('pinned to cores, the devils are dealt in pairs that will take turns', () => {
      expect(place(threads, machine, { pin: 'core' }).slice(0, 4).sort()).toEqual([0, 0, 1, 1]);
    });

    test('pinned to domains, where they could run at once, they are kept apart', () => {
      expect(place(threads).slice(0, 4).sort()).toEqual([0, 1, 2, 3]);
    });
  });

  test('gathers each process when threads have to move anyway', () => {
    const placed = place(
      range(8).map((id) => threadOf(id, d, { process: id % 2 })),
      machineOf([[4], [4]]),
    );
    expect(new Set(placed.filter((_, id) => id % 2 === 0)).size).toBe(1);
    expect(new Set(placed.filter((_, id) => id % 2 === 1)).size).toBe(1);
  });

  test('reads each thread a bounded number of times, however many there are', () => {
    const readsPerThread = (length: number) => {
      let reads = 0;
      const watch = (thread: Thread) =>
        new Proxy(thread, { get: (target, key) => (reads++, target[key as keyof Thread]) });
      place(
        range(length).map((id) =>
          watch(threadOf(id, [D, d, t][id % 3]!, { process: id % 5, hotBytes: ((id * 7919) % 1000) * MIB })),
        ),
        machineOf(range(8).map(() => [8, 8])),
      );
      return reads / length;
    };
    expect(readsPerThread(8000)).toBeLessThan(1.1 * readsPerThread(500));
  });
});
