import fc from 'fast-check';
import { describe, expect, test } from 'vitest';
import { groupBy, sum } from '../../src/util/collections.js';
import { classOf, type Plan, type Snapshot } from '../../src/index.js';
import { validatePlan } from '../../src/policy/validate.js';
import { machineOf, range } from '../support/machines.js';
import { PLUGINS } from '../support/policies.js';
import { after, anyMachine, anySnapshot, domainsByThread } from '../support/snapshots.js';

const loadOf = (plan: Plan, domain: number) =>
  plan.placements.filter((placement) => placement.domain === domain).length;
const evenMachine = fc
  .tuple(fc.integer({ min: 1, max: 6 }), fc.integer({ min: 1, max: 3 }), fc.integer({ min: 2, max: 5 }))
  .map(([nodes, caches, cores]) => machineOf(range(nodes).map(() => range(caches).map(() => cores))));
const withSnapshots = (snapshots: fc.Arbitrary<Snapshot>, check: (snapshot: Snapshot) => void) =>
  fc.assert(fc.property(snapshots, check));

describe.each(Object.values(PLUGINS))('$name', (plugin) => {
  test('places each thread once, inside the allocation and its own binding', () => {
    withSnapshots(anySnapshot(anyMachine, { bindings: true }), (snapshot) => {
      const plan = validatePlan(plugin.create().decide(snapshot), snapshot);
      expect(plan.placements.map(({ thread }) => thread).sort((a, b) => a - b)).toEqual(
        snapshot.threads.map(({ id }) => id),
      );
      const placed = domainsByThread(plan);
      for (const { id, allowedDomains } of snapshot.threads)
        if (allowedDomains) expect(allowedDomains).toContain(placed.get(id));
    });
  });

  test('uses no SMT sibling while a core is free, and shares no CPU while one is free', () => {
    withSnapshots(anySnapshot(), (snapshot) => {
      const plan = plugin.create().decide(snapshot);
      for (const room of [({ cores }) => cores, ({ cpus }) => cpus.length] as ((
        domain: Snapshot['domains'][0],
      ) => number)[]) {
        if (snapshot.threads.length > sum(snapshot.domains, room)) continue;
        for (const domain of snapshot.domains)
          expect(loadOf(plan, domain.id)).toBeLessThanOrEqual(room(domain));
      }
    });
  });
});

describe.each([PLUGINS.dino, PLUGINS['di-plain'], PLUGINS['di-migrate']])(
  '$name, as in the paper,',
  (plugin) => {
    test("gives each node a load that follows its size, and each domain its part of the node's", () => {
      withSnapshots(anySnapshot(), (snapshot) => {
        const plan = plugin.create().decide(snapshot);
        const nodes = [...groupBy(snapshot.domains, (domain) => domain.node).values()];
        const measure = (domains: Snapshot['domains']) => ({
          load: sum(domains, ({ id }) => loadOf(plan, id)),
          size: sum(domains, ({ cores }) => cores),
        });
        for (const rivals of [
          nodes.map(measure),
          ...nodes.map((domains) => domains.map((domain) => measure([domain]))),
        ]) {
          // None could hand a thread to another and still be the fuller.
          for (const a of rivals)
            for (const b of rivals) expect((a.load - 1) / a.size).toBeLessThanOrEqual(b.load / b.size + 1e-9);
        }
      });
    });

    test('spreads the hungry evenly over equal nodes', () => {
      withSnapshots(anySnapshot(evenMachine), (given) => {
        const snapshot = { ...given, pin: 'domain' as const };
        const placed = domainsByThread(plugin.create().decide(snapshot));
        const hungry = snapshot.threads
          .filter(({ intensity }) => intensity >= 2)
          .map(({ id }) => snapshot.domains[placed.get(id)!]!.node);
        const perNode = [...new Set(snapshot.domains.map(({ node }) => node))].map(
          (node) => hungry.filter((at) => at === node).length,
        );
        // The round in which the two ends of the order meet can give one node a second more.
        const slack =
          hungry.length <= Math.floor(snapshot.threads.length / perNode.length / 2) * perNode.length ? 1 : 2;
        expect(Math.max(...perNode) - Math.min(...perNode)).toBeLessThanOrEqual(slack);
      });
    });
  },
);

describe('dino', () => {
  test('moves nothing while the classes stay the same, however the intensities change', () => {
    const seeds = fc.array(fc.double({ min: 0, max: 0.99, noNaN: true }), { minLength: 7, maxLength: 7 });
    fc.assert(
      fc.property(anySnapshot(anyMachine, { bindings: true }), seeds, (snapshot, noise) => {
        const policy = PLUGINS.dino.create();
        const first = policy.decide(snapshot);
        const next = after(snapshot, first);
        const threads = next.threads.map((thread, index) => {
          const [low, width] = { turtle: [0, 2], devil: [2, 98], 'super-devil': [101, 500] }[
            classOf(thread.intensity, next.classes)
          ];
          const intensity = low! + width! * noise[index % 7]!;
          return {
            ...thread,
            intensity,
            history: range(10).map(() => intensity),
            hotBytes: 2 ** 30 * noise[index % 5]!,
          };
        });
        expect(domainsByThread(policy.decide({ ...next, threads }))).toEqual(domainsByThread(first));
      }),
    );
  });

  test('moves nothing if equal nodes hold the wanted mixes in any order', () => {
    fc.assert(
      fc.property(
        anySnapshot(evenMachine),
        fc.array(fc.nat(), { minLength: 6, maxLength: 6 }),
        (snapshot, keys) => {
          const nodes = [...groupBy(snapshot.domains, (domain) => domain.node).values()];
          const shuffled = range(nodes.length)
            .sort((a, b) => keys[a]! - keys[b]!)
            .flatMap((node) => nodes[node]!);
          const good = after(snapshot, PLUGINS.dino.create().decide(snapshot));
          const threads = good.threads.map((thread) => {
            const { id, node } = shuffled[thread.domain]!;
            return { ...thread, placed: false, domain: id, home: node };
          });
          const plan = PLUGINS.dino.create().decide({ ...good, threads });
          expect(domainsByThread(plan)).toEqual(new Map(threads.map(({ id, domain }) => [id, domain])));
        },
      ),
    );
  });
});
