// A supervisor that gets little CPU time puts a job right later, but it does.
import fc from 'fast-check';
import { expect, test } from 'vitest';
import { MIB } from '../../src/util/units.js';
import { FakeHost, supervise, type FakeThread } from '../support/fake-host.js';
import { mapping } from '../support/fake-memory.js';
import { addRegisters, team, trueLocality } from '../support/jobs.js';
import { range } from '../support/machines.js';

const bound = (cpu: number) => ({ cpu, mask: 1n << BigInt(cpu) });

/** Each fills the eight CPUs, and gives the MiB that must move. A process's threads use all its mappings, or one each. */
const JOBS = {
  packed(host: FakeHost, isBound: boolean) {
    for (const cpu of range(8))
      host.spawn({
        ...(isBound ? bound(cpu) : { cpu }),
        misses: cpu < 4 ? 30 : 0.1,
        mappings: cpu < 4 ? [mapping(96, cpu >> 1)] : [],
      });
    return { needed: 192 };
  },
  'well placed'(host: FakeHost, isBound: boolean) {
    for (const cpu of range(8))
      host.spawn({
        ...(isBound ? bound(cpu) : { cpu }),
        misses: cpu % 2 ? 0.1 : 30,
        mappings: cpu % 2 ? [] : [mapping(96, cpu >> 1)],
      });
    return { needed: 0 };
  },
  'split ranks'(host: FakeHost, isBound: boolean) {
    for (const rank of range(4))
      for (const thread of team(host, [rank, rank + 4], [mapping(96, rank >> 1)]))
        if (isBound) Object.assign(thread, bound(thread.cpu));
    return { needed: 192 };
  },
  'serial first touch'(host: FakeHost) {
    const parts = range(8).map(() => mapping(48, 0));
    const threads = team(host, range(8), parts);
    return { needed: 288, uses: (thread: FakeThread) => [parts[threads.indexOf(thread)]!] };
  },
};

const anyCase = fc.record({
  job: fc.constantFrom(...(Object.keys(JOBS) as (keyof typeof JOBS)[])),
  isBound: fc.boolean(),
  counters: fc.boolean(),
  share: fc.integer({ min: 1, max: 100 }).map((number) => 1 / number ** 1.5),
});

test('with down to a thousandth of a CPU, a job ends local and even, and little more moves than must', () =>
  fc.assert(
    fc.asyncProperty(anyCase, async ({ job, isBound, counters, share }) => {
      const host = Object.assign(new FakeHost(), { supervisorShare: share, balancesDomains: true });
      const { needed, uses } = { uses: undefined, ...JOBS[job](host, isBound) };
      for (const thread of host.alive)
        thread.isFirst = host.alive.find(({ process }) => process === thread.process) === thread;
      addRegisters(host, uses);
      const { supervisor, state } = supervise(host, { counters });
      await host.advance(15 + 1 / share);
      const hungry = host.alive.filter(({ misses }) => misses === 30).map(host.nodeOf);
      expect(hungry.toSorted()).toEqual(
        range(hungry.length).map((at) => Math.floor((4 * at) / hungry.length)),
      );
      expect(trueLocality(host, uses)).toBeGreaterThanOrEqual(0.95);
      expect(state.movedBytes / MIB).toBeLessThanOrEqual(1.3 * needed);
      supervisor.stop();
    }),
    { numRuns: Math.ceil(fc.readConfigureGlobal().numRuns! / 3) },
  ));
