// sysfs trees from hwloc's and util-linux's test data, checked against the answers in their manifest.
import { execFileSync } from 'node:child_process';
import { mkdtempSync, readFileSync, rmSync } from 'node:fs';
import { tmpdir } from 'node:os';
import { join } from 'node:path';
import fc from 'fast-check';
import { afterAll, beforeAll, describe, expect, test } from 'vitest';
import { readTopology } from '../../../src/host/linux/sysfs.js';
import { validatePlan } from '../../../src/policy/validate.js';
import { drawTopology } from '../../../src/output/report/topology-view.js';
import { formatList } from '../../../src/host/topology/cpu-set.js';
import { describeMachine } from '../../../src/host/topology/machine.js';
import type { Topology } from '../../../src/host/topology/topology.js';
import { outsideData } from '../../support/outside-data.js';
import { PLUGINS } from '../../support/policies.js';
import { expectSoundShares } from '../../support/shares.js';
import { anySnapshot } from '../../support/snapshots.js';

interface Entry {
  file: string;
  root: string;
  online: string;
  nodeCpus: Record<string, string>;
  nodeMemKb: Record<string, number | null>;
  cpulessNodes: number[];
  memorylessNodes: number[];
  llcs: string[];
}

// Counted from each machine's description.
const DOMAINS: Record<string, number> = {
  '16amd64-8n2c-cpusets': 8,
  '2arm-2c': 1,
  '64intel64-fakeKNL-SNC4-hybrid': 8,
  '8em64t-2s2ca2c-buggynuma': 4,
  '96em64t-4n4d3ca2co': 16,
  memorysidecaches: 4,
  'nvidia-dgx-gb10': 2,
  'offline-cpu0-node0': 2,
  'ppc64-POWER7-64cpu': 1,
  'x86_64-64cpu': 4,
  'x86_64-epyc_7451': 16,
};

const folder = outsideData('topologies');
const entries: Entry[] = folder ? JSON.parse(readFileSync(join(folder, 'manifest.json'), 'utf8')) : [];

describe.skipIf(!folder)('captured machines', () => {
  const dir = mkdtempSync(join(tmpdir(), 'dino-topologies-'));
  afterAll(() => rmSync(dir, { recursive: true }));

  test('the manifest lists them', () =>
    expect(entries.map(({ root }) => root)).toEqual(expect.arrayContaining(Object.keys(DOMAINS))));

  describe.each(entries)('$root', (entry) => {
    let topology: Topology;
    beforeAll(() => {
      execFileSync('tar', ['-xf', join(folder!, entry.file), '-C', dir]);
      topology = readTopology(join(dir, entry.root));
    });

    test('has its CPUs, nodes, memory and caches', () => {
      const byNode = <T>(value: (node: Topology['nodes'][0]) => T) =>
        Object.fromEntries(topology.nodes.map((node) => [node.id, value(node)]));
      expect(formatList(topology.cpus)).toBe(entry.online);
      expect(byNode((node) => formatList(node.cpus))).toEqual(entry.nodeCpus);
      expect(byNode(({ memoryBytes }) => memoryBytes && memoryBytes / 1024)).toEqual(entry.nodeMemKb);
      expect(topology.caches.map((cache) => formatList(cache.cpus))).toEqual(entry.llcs);
    });

    test('is divided into domains, and moves no page to a node without CPUs or memory', () => {
      const { domains, movableNodes } = describeMachine(topology);
      expect(domains.flatMap((domain) => domain.cpus).sort((a, b) => a - b)).toEqual(topology.cpus);
      if (entry.root in DOMAINS) expect(domains).toHaveLength(DOMAINS[entry.root]!);
      expect(
        [...entry.cpulessNodes, ...entry.memorylessNodes].filter((node) => movableNodes.has(node)),
      ).toEqual([]);
      expect(drawTopology(topology, {}).filter((line) => line.includes('domain'))).toHaveLength(
        domains.length,
      );
    });

    const anyPart = () =>
      fc.oneof(
        fc.constant(describeMachine(topology)),
        fc.subarray([...topology.cpus], { minLength: 1 }).map((cpus) => describeMachine(topology, { cpus })),
      );

    test('is divided into sound shares for any count of ranks, inside any cpuset', () => {
      const ranks = fc.integer({ min: 1, max: topology.cpus.length + 2 });
      const threads = fc.constantFrom(undefined, 1, 2, 3, 8);
      fc.assert(fc.property(anyPart(), ranks, threads, expectSoundShares), { numRuns: 40 });
    });

    test('gets valid plans from every policy, inside any cpuset', () => {
      fc.assert(
        fc.property(anySnapshot(anyPart()), (snapshot) => {
          for (const plugin of Object.values(PLUGINS)) {
            expect(validatePlan(plugin.create().decide(snapshot), snapshot).placements).toHaveLength(
              snapshot.threads.length,
            );
          }
        }),
        { numRuns: 30 },
      );
    });
  });
});
