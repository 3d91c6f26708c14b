// The limits of the cgroups that this process's memory is charged to. Usually those are the job's.
import { join } from 'node:path';
import { minBy, sum } from '../../util/collections.js';
import { cgroupsFrom, ownMemoryCgroup } from './cgroup.js';
import { readText } from './files.js';

export interface Headroom {
  readonly limitBytes: number;
  /** With the page cache, which the kernel gives up before it kills. */
  readonly freeBytes: number;
}

const VERSIONS = [
  { limits: ['memory.max', 'memory.high'], usage: 'memory.current', cache: /^(?:in)?active_file (\d+)/gm },
  {
    limits: ['memory.limit_in_bytes'],
    usage: 'memory.usage_in_bytes',
    cache: /^total_(?:in)?active_file (\d+)/gm,
  },
];

function headroomIn(directory: string): Headroom | undefined {
  for (const { limits, usage, cache } of VERSIONS) {
    // No limit is "max" in version 2, and nearly 2^63 in version 1.
    const limitBytes = Math.min(...limits.map((name) => Number(readText(join(directory, name))) || Infinity));
    if (limitBytes > Number.MAX_SAFE_INTEGER) continue;
    const cached = (readText(join(directory, 'memory.stat')) ?? '').matchAll(cache);
    const usedBytes =
      Number(readText(join(directory, usage)) ?? 0) - sum(cached, ([, bytes]) => Number(bytes));
    return { limitBytes, freeBytes: limitBytes - usedBytes };
  }
  return undefined;
}

/** Returns a function that tells the least headroom, under the cgroups that have a limit now. */
export function watchHeadroom(): () => Headroom | undefined {
  const limited = cgroupsFrom(ownMemoryCgroup() ?? '/').filter(headroomIn);
  return () =>
    minBy(
      limited.flatMap((directory) => headroomIn(directory) ?? []),
      ({ freeBytes }) => freeBytes,
    );
}
