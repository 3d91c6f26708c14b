import type { Host } from '../../host/host.js';
import type { JobProcess, JobThread } from '../../host/job.js';
import type { AddressSample } from '../../host/memory.js';
import { groupBy } from '../../util/collections.js';
import type { MemoryScanner } from './scanner.js';

export interface Access extends AddressSample {
  /** Where the page was. */
  readonly node: number;
  /** The thread's two sampled addresses before this one. */
  readonly earlier: readonly number[];
}

const latestAddresses = new WeakMap<JobThread, number[]>();

/** Finds the pages of one process's samples. Those that are absent, or on other nodes than `movableNodes`, are left out. */
export function locateSamples(
  host: Host,
  process: JobProcess,
  samples: readonly AddressSample[],
  movableNodes: ReadonlySet<number>,
): Access[] {
  const addresses = samples.map(({ address }) => address);
  const nodes = samples.length > 0 ? host.memory.locate(process, addresses) : new Int32Array();
  // On one node, no call is needed to know where a page is, and a container may forbid it.
  const only = movableNodes.size === 1 ? [...movableNodes][0]! : -1;
  const accesses: Access[] = [];
  samples.forEach(({ thread, address }, index) => {
    const earlier = latestAddresses.get(thread) ?? [];
    latestAddresses.set(thread, [earlier.at(-1) ?? NaN, address]);
    const node = 'failed' in nodes ? only : nodes[index]!;
    if (movableNodes.has(node)) accesses.push({ thread, address, node, earlier });
  });
  return accesses;
}

/** Drains the samples of a source that runs all the time, and feeds them to the models. */
export function drainSamples(
  host: Host,
  scanner: MemoryScanner,
  hasSeveralThreads: (process: JobProcess) => boolean,
): Access[] {
  return [...groupBy(host.sampler!.drain(), ({ thread }) => thread.process)].flatMap(([process, samples]) => {
    const [memory, accesses] = [
      scanner.memoryOf(process),
      locateSamples(host, process, samples, scanner.machine.movableNodes),
    ];
    memory.lastSampleAt = host.now();
    // Only the threads of one process have to be told apart.
    if (hasSeveralThreads(process))
      memory.samples.collect(accesses, host.now(), memory.movingUntil > host.now() - 1);
    return accesses;
  });
}
