// The second half of `npm start`: the real supervisor and default policy on a modelled server with eight NUMA nodes.
import plugin from '../../plugins/dino/index.js';
import { DEFAULTS } from '../../src/core/settings/options.js';
import type { EventOf } from '../../src/core/events.js';
import { evenTopology, withCurrentHardware } from '../../src/tools/simulator/machines.js';
import { CURVE_BYTES } from '../../src/tools/simulator/model.js';
import { simulate } from '../../src/tools/simulator/simulate.js';
import type { ProcessPlan } from '../../src/tools/simulator/workload.js';
import { describeMachine } from '../../src/host/topology/machine.js';
import { formatBytes, MIB } from '../../src/util/units.js';
import { deciderOf } from '../support/policies.js';

const [NODES, CORES, HUNGRY] = [8, 16, 32];

/** A launcher deals consecutive ranks to a node, so the hungry ones fill the first two. */
function rankOf(rank: number): ProcessPlan {
  const [bytes, misses, instructions] = rank < HUNGRY ? [1024 * MIB, 30, 2e10] : [8 * MIB, 0.2, 3e11];
  const phases = [{ instructions, curve: CURVE_BYTES.map(() => misses), footprintBytes: bytes }];
  const uses = [{ offsetBytes: 0, bytes, share: 1 }];
  return { name: 'solver', bytes, threads: [{ phases, uses, domain: Math.floor(rank / CORES) }] };
}

/** By node, as the supervisor sees them: the hungry threads, and their memory. */
function layoutOf({ busy, inspector }: EventOf<'interval'>) {
  const nodes = Array.from({ length: NODES }, () => ({ threads: 0, bytes: 0 }));
  for (const { thread } of busy.filter(({ reading }) => reading?.class !== 'turtle')) {
    nodes[inspector.domainOf(thread)!]!.threads++;
    for (const [node, bytes] of inspector.memoryOf(thread.process)?.hotBytesByNode ?? [])
      nodes[node]!.bytes += bytes;
  }
  return nodes;
}

const machine = describeMachine(evenTopology(NODES, 1, CORES, 32 * MIB, [12, 32], 2));
const processes = Array.from({ length: NODES * CORES }, (_, rank) => rankOf(rank));
const layouts: ReturnType<typeof layoutOf>[] = [];
const { threadMigrations, pagesMoved } = await simulate(
  {
    simulated: withCurrentHardware('server', machine),
    workload: { name: 'demo', kind: 'lockstep', hasCounters: true, hasSamples: true, processes },
    seed: 1,
  },
  DEFAULTS,
  deciderOf(plugin),
  (event) => {
    const isWhole = event.type === 'interval' && event.busy.length === processes.length;
    if (isWhole && event.busy.every(({ reading }) => reading)) layouts.push(layoutOf(event));
  },
);

const draw = ({ threads, bytes }: { threads: number; bytes: number }) =>
  `${'#'.repeat(threads).padEnd(CORES, '.')} ${formatBytes(bytes).padStart(8)}`;
const [before, after] = [layouts[0]!, layouts.at(-1)!];
console.log(`
Modelled, not measured: dino's supervisor and default policy on a server with
${NODES} NUMA nodes of ${CORES} cores. Of ${processes.length} ranks, the first ${HUNGRY} are memory-intensive.

        ${'As launched'.padEnd(29)}With dino
${before.map((node, id) => `node ${id}  ${draw(node)}    ${draw(after[id]!)}`).join('\n')}

# is a hungry rank and . a quiet one. Sizes are the hungry ranks' memory.
dino made ${threadMigrations} thread moves, and moved ${formatBytes(4096 * pagesMoved)} of memory.`);
