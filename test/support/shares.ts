import { expect } from 'vitest';
import { divide } from '../../src/host/shares/divide.js';
import { coresIn } from '../../src/host/shares/verdict.js';
import { countCpus, fromMask } from '../../src/host/topology/cpu-set.js';
import { domainsIn, type Machine } from '../../src/host/topology/machine.js';
import { sum } from '../../src/util/collections.js';

/** What holds for any division of any machine. */
export function expectSoundShares(machine: Machine, ranks: number, threads: number | undefined) {
  const shares = divide(machine, ranks, threads);
  const cpus = countCpus(machine.mask);
  expect(shares).toHaveLength(ranks);
  expect(shares.filter((share) => share === 0n || (share & ~machine.mask) !== 0n)).toEqual([]);

  const ranksOn = fromMask(machine.mask).map(
    (cpu) => shares.filter((share) => (share >> BigInt(cpu)) & 1n).length,
  );
  expect(Math.max(...ranksOn), 'ranks on one CPU').toBe(Math.ceil(ranks / cpus));
  if (ranks >= cpus) expect(Math.min(...ranksOn)).toBeGreaterThan(0);

  const nodesOf = (share: bigint) => [...new Set(domainsIn(machine, share).map(({ node }) => node))];
  if ((threads ?? 1) === 1 && ranks > 1) {
    const homes = shares.map(nodesOf).filter((nodes) => nodes.length === 1);
    const runs = homes.flat().filter((node, index, all) => index === 0 || node !== all[index - 1]);
    expect(runs, 'consecutive ranks are together').toEqual([...new Set(runs)]);
  }
  if (threads === 1) expect(shares.filter((share) => nodesOf(share).length > 1)).toEqual([]);

  // Where ranks share no core, each can put its threads on its own cores.
  const cores = coresIn(machine, machine.mask);
  if (threads !== undefined && ranks * threads <= cores) {
    expect(sum(shares, (share) => coresIn(machine, share))).toBeLessThanOrEqual(cores);
    expect(Math.min(...shares.map((share) => coresIn(machine, share)))).toBeGreaterThanOrEqual(threads);
  }
}
