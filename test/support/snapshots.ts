import fc from 'fast-check';
import type { Plan, Snapshot, Thread } from '../../src/index.js';
import { idleDomains } from '../../src/core/measure/snapshot.js';
import type { Machine } from '../../src/host/topology/machine.js';
import { machineOf } from './machines.js';

export const INTENSITY = { D: 150, d: 20, t: 0.5 };

export function threadOf(id: number, intensity: number, rest: Partial<Thread> = {}): Thread {
  const defaults = {
    process: id,
    name: 'app',
    domain: 0,
    placed: false,
    home: null,
    hotBytes: 0,
    allowedDomains: null,
  };
  return { id, intensity, history: [intensity], ...defaults, ...rest };
}

export function snapshotOf(machine: Machine, threads: Thread[], rest: Partial<Snapshot> = {}): Snapshot {
  return {
    seconds: 0,
    domains: idleDomains(machine),
    threads,
    source: 'counters',
    classes: { devil: 2, superDevil: 100, window: 10, votes: 7 },
    pin: 'domain',
    ...rest,
  };
}

export const domainsByThread = (plan: Plan) =>
  new Map(plan.placements.map(({ thread, domain }) => [thread, domain]));

/** The snapshot that follows once a plan has been carried out. */
export function after(snapshot: Snapshot, plan: Plan): Snapshot {
  const domains = domainsByThread(plan);
  return {
    ...snapshot,
    threads: snapshot.threads.map((thread) => ({ ...thread, placed: true, domain: domains.get(thread.id)! })),
  };
}

export const anyMachine = fc
  .tuple(
    fc.array(fc.array(fc.integer({ min: 2, max: 6 }), { minLength: 1, maxLength: 3 }), {
      minLength: 1,
      maxLength: 5,
    }),
    fc.constantFrom(1, 2),
  )
  .map(([shape, threadsPerCore]) => machineOf(shape, threadsPerCore));

/** From no threads to several for each CPU. */
export function anySnapshot(machines = anyMachine, { bindings = false } = {}) {
  return machines.chain((machine) => {
    const ids = machine.domains.map((domain) => domain.id);
    const thread = fc.record({
      intensity: fc.oneof(
        fc.double({ min: 0, max: 3, noNaN: true }),
        fc.double({ min: 0, max: 200, noNaN: true }),
      ),
      process: fc.nat(8),
      domain: fc.constantFrom(...ids),
      home: fc.constantFrom(null, ...machine.domains.map((domain) => domain.memoryNode)),
      hotBytes: fc.nat(2 ** 30),
      allowedDomains: bindings
        ? fc.option(fc.subarray(ids, { minLength: 1 }), { freq: 2 })
        : fc.constant(null),
    });
    return fc
      .tuple(
        fc.array(thread, { maxLength: 120, size: 'max' }),
        fc.constantFrom('domain' as const, 'core' as const),
      )
      .map(([threads, pin]) =>
        snapshotOf(
          machine,
          threads.map((rest, index) => threadOf(100 + 3 * index, rest.intensity, rest)),
          { pin },
        ),
      );
  });
}
