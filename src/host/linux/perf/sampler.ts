import { sum } from '../../../util/collections.js';
import { codeOf, tolerate } from '../../../util/errors.js';
import type { AddressSample, AddressSampler } from '../../memory.js';
import type { JobThread } from '../../job.js';
import { parseList } from '../../topology/cpu-set.js';
import { call } from '../ffi.js';
import { readText } from '../files.js';
import { softLimit } from '../procfs.js';
import type { Target } from './open.js';
import type { SampleSource } from './sample-events.js';
import { lockedPages, SampleStream } from './sample-stream.js';

const MAX_RING_BYTES = 32 * 1024;
const SAMPLES_PER_DRAIN = 1024;
const MIN_SAMPLES_PER_STREAM = 4;

/** The kernel allows each user a share for every CPU, and charges the rest to the process's own limit. */
function lockableBytes(): number {
  const cpus = parseList(readText('/sys/devices/system/cpu/online') ?? '')?.length || 1;
  return (
    Number(readText('/proc/sys/kernel/perf_event_mlock_kb') ?? 516) * 1024 * cpus + softLimit('locked memory')
  );
}

/** The largest power of two with which every stream fits. The smallest ring has one page of data. */
export function ringPages(
  source: SampleSource,
  targets: number,
  budgetPages: number,
  maxPages: number,
): number {
  let pages = maxPages;
  while (pages > 1 && targets * sum(source.events, (event) => lockedPages(event, pages)) > budgetPages)
    pages /= 2;
  return pages;
}

/** Address samples from one ring for each thread, or for each CPU where the hardware cannot follow a thread. */
export class PerfSampler implements AddressSampler {
  readonly source: SampleSource['name'];
  readonly isPrecise: boolean;
  lost = 0;
  unsampled = 0;
  private threads = new Map<number, JobThread>();
  /** By thread, or by CPU. Empty for one that could not be opened. */
  private readonly streams = new Map<JobThread | number, SampleStream[]>();
  private readonly pageBytes = call('getpagesize');
  private readonly budgetPages = lockableBytes() / this.pageBytes;
  private largestRing = 0;
  private readonly maxTargets: number;

  constructor(private readonly chosen: SampleSource) {
    this.source = chosen.name;
    this.isPrecise = chosen.name !== 'page-faults';
    this.maxTargets = softLimit('open files') / 8 / sum(chosen.events, (event) => (event.leader ? 2 : 1));
  }

  watch(threads: readonly JobThread[], cpus: readonly number[]): void {
    this.threads = new Map(threads.map((thread) => [thread.id, thread]));
    const wanted = new Set<JobThread | number>(this.chosen.perCpu && threads.length > 0 ? cpus : threads);
    // Half the budget is left for the job's own use of perf, if the smallest rings allow that.
    const pages = ringPages(
      this.chosen,
      wanted.size,
      this.budgetPages / 2,
      Math.max(1, MAX_RING_BYTES / this.pageBytes),
    );
    // Rings that were opened for fewer threads make room.
    const mustShrink = pages < this.largestRing;
    this.largestRing = pages;
    for (const [key, streams] of this.streams) {
      if (wanted.has(key) && !mustShrink) continue;
      for (const stream of streams) stream.close();
      this.streams.delete(key);
    }
    for (const key of wanted) {
      if (this.streams.has(key) || this.streams.size >= this.maxTargets) continue;
      this.streams.set(key, this.open(typeof key === 'number' ? { cpu: key } : { thread: key.id }, pages));
    }
    this.unsampled = wanted.size - [...this.streams.values()].filter((streams) => streams.length > 0).length;
  }

  drain(): AddressSample[] {
    const limit = Math.max(MIN_SAMPLES_PER_STREAM, Math.floor(SAMPLES_PER_DRAIN / this.streams.size));
    const samples: AddressSample[] = [];
    for (const stream of [...this.streams.values()].flat()) {
      const decoded = stream.read(limit);
      this.lost += decoded.lost;
      for (const { thread: id, address } of decoded.samples) {
        // A CPU's ring also holds other jobs' samples, and the kernel's addresses.
        const thread = this.threads.get(id);
        if (thread && address <= Number.MAX_SAFE_INTEGER) samples.push({ thread, address });
      }
    }
    return samples;
  }

  private open(target: Target, pages: number): SampleStream[] {
    return this.chosen.events.flatMap((event) => {
      for (let size = pages; size >= 1; size /= 2) {
        try {
          return new SampleStream(event, target, size);
        } catch (error) {
          tolerate(`open a ring of ${size} pages for address samples`, error);
          // The user's other processes share the locked memory, so there may be less than was reckoned.
          if (codeOf(error) !== 'EPERM') break;
        }
      }
      return [];
    });
  }
}
