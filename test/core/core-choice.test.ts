import fc from 'fast-check';
import { expect, test } from 'vitest';
import { chooseCpus } from '../../src/core/plan/core-choice.js';
import { toMask } from '../../src/host/topology/cpu-set.js';
import { machineOf } from '../support/machines.js';

const domain = machineOf([[3]], 2).domains[0]!;
const request = (cpu: number | undefined, intensity = 1, allowed = domain.mask) => ({
  allowed,
  cpu,
  intensity,
});
const spread = (counts: number[]) => Math.max(...counts) - Math.min(...counts);

test('CPUs and cores are loaded evenly, and a second choice changes nothing', () => {
  fc.assert(
    fc.property(fc.array(fc.option(fc.nat(9), { nil: undefined }), { maxLength: 20 }), (cpus) => {
      const chosen = chooseCpus(
        domain,
        cpus.map((cpu) => request(cpu)),
      );
      const load = (group: readonly number[]) => chosen.filter((cpu) => group.includes(cpu)).length;
      expect(spread(domain.cpus.map((cpu) => load([cpu])))).toBeLessThanOrEqual(1);
      expect(spread(domain.cores.map(load))).toBeLessThanOrEqual(1);
      expect(
        chooseCpus(
          domain,
          chosen.map((cpu) => request(cpu)),
        ),
      ).toEqual(chosen);
    }),
  );
});

test('a thread never leaves the CPUs that it is allowed', () => {
  fc.assert(
    fc.property(fc.array(fc.tuple(fc.subarray([...domain.cpus], { minLength: 1 }), fc.nat(5))), (threads) => {
      const chosen = chooseCpus(
        domain,
        threads.map(([allowed, cpu]) => request(cpu, 1, toMask(allowed))),
      );
      threads.forEach(([allowed], index) => expect(allowed).toContain(chosen[index]));
    }),
  );
});

test('the hungry share a CPU, so that they take turns', () => {
  const requests = [50, 1, 40, 2].map((intensity) => request(undefined, intensity));
  expect(
    chooseCpus(
      machineOf([[2]]).domains[0]!,
      requests.map((each) => ({ ...each, allowed: 3n })),
    ),
  ).toEqual([0, 1, 0, 1]);
});
