import type { Host, JobProcess, JobThread } from '../host/host.js';
import type { AddressSample } from '../host/memory.js';
import { groupBy } from '../util/collections.js';
import type { ProcessMemory } from './process-memory.js';

export interface Access extends AddressSample {
  /** Where the page was. */
  readonly node: number;
  /** The thread's two sampled addresses before this one. */
  readonly earlier: readonly number[];
}

/** Drains the address samples, finds their pages, and feeds them to the models. */
export class SampleFeed {
  private readonly latestAddresses = new WeakMap<JobThread, number[]>();

  constructor(
    private readonly host: Host,
    private readonly memoryOf: (process: JobProcess) => ProcessMemory,
  ) {}

  drain(
    movableNodes: ReadonlySet<number>,
    hasSeveralThreads: (process: JobProcess) => boolean,
  ): Map<JobProcess, Access[]> {
    const { host } = this;
    const accessesOf = new Map<JobProcess, Access[]>();
    for (const [process, samples] of groupBy(host.sampler!.drain(), ({ thread }) => thread.process)) {
      const memory = this.memoryOf(process);
      const nodes = host.memory.locate(
        process,
        samples.map(({ address }) => address),
      );
      if ('failed' in nodes) continue;
      const accesses: Access[] = [];
      samples.forEach(({ thread, address }, index) => {
        const earlier = this.latestAddresses.get(thread) ?? [];
        this.latestAddresses.set(thread, [earlier.at(-1) ?? NaN, address]);
        if (movableNodes.has(nodes[index]!)) accesses.push({ thread, address, node: nodes[index]!, earlier });
      });
      memory.lastSampleAt = host.now();
      // Only the threads of one process have to be told apart.
      if (hasSeveralThreads(process))
        for (const [thread, own] of groupBy(accesses, ({ thread }) => thread))
          memory.samples.add(thread, own, memory.lastSampleAt);
      accessesOf.set(process, accesses);
    }
    return accessesOf;
  }
}
