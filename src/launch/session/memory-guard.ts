// Ends supervision before the supervisor's memory can cost the job.
//
// It is not enough to be the kernel's first victim: under memory.oom.group one kill takes the whole job, and SLURM
// marks a step as failed after any. So the supervisor leaves while there is still room.
import { availableParallelism } from 'node:os';
import { watchHeadroom } from '../../host/linux/memory-limit.js';
import { formatBytes, MIB } from '../../util/units.js';

/** bin/lib/node.sh gives Node's heap the same limit, for growth between two checks. */
const CEILING_BYTES = 256 * MIB;
/** What the job must have left: at least so much, and this fraction of its limit. */
const MARGIN = { bytes: 64 * MIB, share: 0.02 };
/** How fast one CPU fills small pages. The next check comes before all of them could have filled what is free. */
const FILL_BYTES_PER_SECOND = 1024 * MIB;
const CHECK_SECONDS = { least: 0.025, most: 1 };

/** `leave` gets the reason. */
export function guardMemory(leave: (why: string) => void): void {
  const headroom = watchHeadroom();
  const check = (): void => {
    if (process.memoryUsage.rss() > CEILING_BYTES)
      return leave(`dino's own memory outgrew its ceiling of ${formatBytes(CEILING_BYTES)}`);
    const { limitBytes = 0, freeBytes = Infinity } = headroom() ?? {};
    if (freeBytes < Math.max(MARGIN.bytes, MARGIN.share * limitBytes))
      return leave(
        `the job neared its memory limit of ${formatBytes(limitBytes)}, so dino made room; ask for more memory to keep it`,
      );
    const seconds = freeBytes / FILL_BYTES_PER_SECOND / availableParallelism();
    setTimeout(check, 1000 * Math.min(Math.max(seconds, CHECK_SECONDS.least), CHECK_SECONDS.most)).unref();
  };
  setTimeout(check).unref();
}
