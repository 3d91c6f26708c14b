import { memoryIdOf, type JobProcess } from '../job.js';
import { getOrAdd } from '../../util/collections.js';
import { tolerate } from '../../util/errors.js';
import { parseNumaMaps } from './memory-maps.js';
import { readInPieces } from './read-in-pieces.js';

/** Where the policy changes, by ascending address. */
type Changes = [start: number, hasUserPolicy: boolean][];

/** A process is asked only once, because that walks its page tables. */
const known = new WeakMap<JobProcess, Promise<Changes>>();

async function readChanges(pid: number): Promise<Changes> {
  const changes: Changes = [];
  try {
    for await (const text of readInPieces(`/proc/${pid}/numa_maps`, (all) => all.lastIndexOf('\n') + 1, true))
      for (const [start, { hasUserPolicy }] of parseNumaMaps(text))
        if (hasUserPolicy !== changes.at(-1)?.[1]) changes.push([start, hasUserPolicy]);
  } catch (error) {
    tolerate(`read the memory policies of process ${pid}`, error);
  }
  return changes;
}

/** Whether the user chose the nodes of this memory, with mbind or numactl. */
export async function hasUserPolicyAt(process: JobProcess, address: number): Promise<boolean> {
  const changes = await getOrAdd(known, process, () => readChanges(memoryIdOf(process)));
  return changes.findLast(([start]) => start <= address)?.[1] ?? false;
}
