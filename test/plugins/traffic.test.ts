import fc from 'fast-check';
import { describe, expect, test } from 'vitest';
import type { SharedData, Snapshot, Thread } from '../../src/index.js';
import { MIB } from '../../src/util/units.js';
import { FOUR_BY_TWO, machineOf, range } from '../support/machines.js';
import { PLUGINS } from '../support/policies.js';
import {
  after,
  anyMachine,
  anySnapshot,
  domainsByThread,
  snapshotOf,
  threadOf,
} from '../support/snapshots.js';

const GIB = 1024 * MIB;

/** With one domain to a node. */
const at = (id: number, node: number, misses: number, rest: Partial<Thread> = {}) =>
  threadOf(id, misses, { domain: node, home: node, hotBytes: 100 * MIB, ...rest });

/** Decides once a second, and carries each plan out. Pages follow at once. */
function play(first: Snapshot, seconds: number, change = (snapshot: Snapshot) => snapshot) {
  const policy = PLUGINS.traffic.create();
  const moves: { second: number; thread: number; domain: number; reason?: string }[] = [];
  let [snapshot, plan] = [first, { placements: [] } as ReturnType<typeof policy.decide> | { placements: [] }];
  for (let second = 0; second < seconds; second++) {
    snapshot = change({ ...snapshot, seconds: second });
    plan = policy.decide(snapshot);
    const domainOf = new Map(snapshot.threads.map(({ id, domain }) => [id, domain]));
    for (const placement of plan.placements)
      if (placement.domain !== domainOf.get(placement.thread)) moves.push({ second, ...placement });
    const { threads, domains } = after(snapshot, plan);
    const follow = (thread: Thread) => ({
      ...thread,
      home: thread.home === null ? null : domains[thread.domain]!.node,
    });
    snapshot = { ...snapshot, threads: threads.map(follow) };
  }
  return { moves, plan, domains: snapshot.threads.map(({ domain }) => domain) };
}

const TWO_BY_TWO = machineOf([[2], [2]]);
const packed = (hungry: Partial<Thread> = {}) =>
  snapshotOf(TWO_BY_TWO, [at(1, 0, 40, hungry), at(2, 0, 40, hungry), at(3, 1, 0), at(4, 1, 0)]);

test('it tells 90 misses from 3, and says what each move is expected to gain', () => {
  const { moves, domains } = play(
    snapshotOf(TWO_BY_TWO, [at(1, 0, 90), at(2, 0, 90), at(3, 1, 3), at(4, 1, 3)]),
    60,
  );
  expect(domains[0]).not.toBe(domains[1]);
  expect(moves.map(({ reason }) => reason).sort()).toEqual([
    expect.stringMatching(/^makes way for a hungrier thread, expected to save \d+% of one thread's time$/),
    expect.stringMatching(/^relieves node 0, expected to save \d+% of one thread's time$/),
  ]);
});

test('a move waits in proportion to the memory that must follow', () => {
  const [small, large] = [10, 100].map(
    (size) => play(packed({ hotBytes: size * GIB }), 600).moves[0]!.second,
  );
  expect(small).toBeGreaterThan(10);
  expect(large! / small!).toBeCloseTo(10, -0.5);
});

test('of two equal threads, the one with less memory moves', () => {
  const { threads, ...rest } = packed();
  const snapshot = { ...rest, threads: threads.with(0, at(1, 0, 40, { hotBytes: GIB })) };
  expect(play(snapshot, 30).domains.slice(0, 2)).toEqual([0, 1]);
});

test('no thread goes to a node that has no room for its memory', () => {
  const nodes = [0, 1].map((id) => ({ id, distances: {}, freeBytes: 50 * MIB }));
  expect(play({ ...packed(), nodes }, 60).moves).toEqual([]);
});

test('threads that the scheduler has shuffled go back to their memory', () => {
  const threads = range(8).map((id) => at(id, id >> 1, id % 2 ? 0 : 40, { domain: ((id >> 1) + 1) % 4 }));
  expect(play(snapshotOf(machineOf(FOUR_BY_TWO), threads), 1).domains).toEqual([0, 0, 1, 1, 2, 2, 3, 3]);
});

test.each([
  [3, 0],
  [Infinity, 2],
])('when a quiet and a hungry thread trade roles for %d s, %d threads move', (seconds, moves) => {
  const good = snapshotOf(TWO_BY_TWO, [at(1, 0, 40), at(2, 0, 0), at(3, 1, 40), at(4, 1, 0)]);
  const change = (snapshot: Snapshot) => {
    const isTraded = snapshot.seconds >= 12 && snapshot.seconds < 12 + seconds;
    const misses = isTraded ? [40, 40, 0, 0] : [40, 0, 40, 0];
    const threads = snapshot.threads.map((thread, index) => ({
      ...thread,
      intensity: misses[index]!,
      history: [...thread.history, misses[index]!].slice(-10),
    }));
    return { ...snapshot, threads };
  };
  expect(play(good, 40, change).moves).toHaveLength(moves);
});

test('hungry threads are spread over the caches of a node', () => {
  const threads = range(8).map((id) => at(id, 0, id < 4 ? 40 : 0, { domain: id >> 1 }));
  const { domains } = play(snapshotOf(machineOf([[2, 2, 2, 2]]), threads), 10);
  expect(domains.slice(0, 4).sort()).toEqual([0, 1, 2, 3]);
});

test('processes whose threads cannot be parted trade nodes whole', () => {
  const threads = range(8).map((id) =>
    at(id, id >> 2, id < 4 ? 40 : 0, {
      process: id >> 1,
      allowedDomains: [id >> 2],
      togetherDomains: [1 - (id >> 2)],
    }),
  );
  const plan = PLUGINS.traffic.create().decide(
    snapshotOf(
      machineOf([[4], [4]]),
      threads.map((thread) => ({ ...thread, history: range(10).map(() => thread.intensity) })),
    ),
  );
  const domains = domainsByThread(plan);
  for (const id of [0, 2, 4, 6]) expect(domains.get(id)).toBe(domains.get(id + 1));
  expect(domains.get(0)).not.toBe(domains.get(2));
});

describe('threads that all read a table on node 0', () => {
  function sharers(nodes: number[], shape: number[][], data: Partial<SharedData> = {}) {
    const gatherDomains = range(shape.length);
    const threads = nodes.map((node, id) =>
      at(id, node, 40, {
        process: 0,
        home: 0,
        allowedDomains: [node],
        gatherDomains,
        trafficByNode: { 0: 1 },
        hotBytes: 16 * MIB,
      }),
    );
    const users = threads.map(({ id }) => ({ thread: id, share: 1 }));
    const table = {
      id: 0,
      process: 0,
      users,
      bytes: 64 * MIB,
      trafficByNode: { 0: 1 },
      isMovable: true,
      ...data,
    };
    return snapshotOf(machineOf(shape), threads, { sharedData: [table] });
  }
  const decide = (snapshot: Snapshot) => PLUGINS.traffic.create().decide(snapshot);

  test('come together where they fit', () => {
    const plan = decide(sharers([0, 1, 2, 3], [[4], [4], [4], [4]]));
    expect(plan.placements.map(({ domain }) => domain)).toEqual([0, 0, 0, 0]);
    expect(plan.sharedData).toEqual([]);
  });

  test('have it interleaved over their own nodes where they do not', () =>
    expect(decide(sharers([0, 0, 1, 1, 3, 3], FOUR_BY_TWO)).sharedData).toEqual([
      { id: 0, nodes: [0, 1, 3], reason: expect.stringMatching(/^spreads its load, expected to save \d+%/) },
    ]));

  test.each([
    ['spread already', { trafficByNode: { 0: 0.26, 1: 0.22, 2: 0.25, 3: 0.27 } }],
    ['bound to its node', { isMovable: false }],
    ['too large to be repaid yet', { bytes: 100 * GIB }],
  ])('leave it if it is %s', (_, data) =>
    expect(decide(sharers([0, 0, 1, 1, 2, 2, 3, 3], FOUR_BY_TWO, data)).sharedData).toEqual([]),
  );
});

test('noise among equal threads moves none', () =>
  fc.assert(
    fc.property(
      fc.double({ min: 0, max: 200, noNaN: true }),
      fc.infiniteStream(fc.double({ min: 0.85, max: 1.15, noNaN: true })),
      (misses, noise) => {
        const threads = range(8).map((id) => at(id, id >> 1, misses));
        const change = (snapshot: Snapshot) => ({
          ...snapshot,
          threads: snapshot.threads.map((thread) => {
            const intensity = misses * (noise.next().value as number);
            return { ...thread, intensity, history: [intensity] };
          }),
        });
        expect(play(snapshotOf(machineOf(FOUR_BY_TWO), threads), 20, change).moves).toEqual([]);
      },
    ),
  ));

test('any steady job comes to rest', () =>
  fc.assert(
    fc.property(anySnapshot(anyMachine, { bindings: true }), (snapshot) => {
      // Long enough for any price.
      const { moves } = play(snapshot, 12, (now) => ({ ...now, seconds: now.seconds * 1e6 }));
      expect(moves.filter(({ second }) => second >= 8)).toEqual([]);
    }),
  ));
