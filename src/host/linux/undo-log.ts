// A log of the supervisor's pins, in memory that another process shares. Each is written before it is set, so that the
// affinities can be restored if the supervisor is killed. It begins with a heartbeat counter.
import { fstatSync, readSync, writeSync } from 'node:fs';
import type { SetMask } from '../host.js';
import type { JobThread } from '../job.js';
import type { CpuMask } from '../topology/cpu-set.js';
import { getOrAdd, groupBy } from '../../util/collections.js';
import { tolerate } from '../../util/errors.js';
import { getAffinity } from './affinity.js';
import { childrenOf } from './children.js';
import { giveMask } from './give-mask.js';
import { createMemoryFile } from './memory-file.js';
import { readStat, threadsOf, ticksSinceBoot } from './procfs.js';
import type { LinuxThread } from './task.js';

const PULSE_BYTES = 8;
const END = '\n\n';

/** Times are in the kernel's ticks since boot. */
interface Entry {
  readonly process: number;
  readonly thread: number;
  readonly startTime: number;
  /** A thread that started before this has not inherited the pin. */
  readonly pinnedAt: number;
  readonly mask: CpuMask;
  readonly original: CpuMask;
}

export class UndoLog {
  private readonly pinnedAt = new WeakMap<JobThread, number>();
  private beats = 0n;

  constructor(readonly descriptor = createMemoryFile('dino-pins')) {}

  get pulse(): bigint {
    const count = new BigUint64Array(1);
    readSync(this.descriptor, count, 0, PULSE_BYTES, 0);
    return count[0]!;
  }

  beat(): void {
    this.write(BigUint64Array.of(++this.beats), 0);
  }

  save(masks: readonly SetMask[]): void {
    const now = ticksSinceBoot();
    const lines = masks.map(({ thread, mask, original }) => {
      const pinnedAt = getOrAdd(this.pinnedAt, thread, () => now);
      return [thread.process.id, thread.id, (thread as LinuxThread).startTime, pinnedAt, mask, original].join(
        ' ',
      );
    });
    this.write(Buffer.from(lines.join('\n') + END), PULSE_BYTES);
  }

  /**
   * Gives the masks back, to the threads that have inherited a pin too. It skips threads that have changed their mask
   * since. The children of `adopter` may be orphans, and so may have inherited any of the pins.
   */
  restore(adopter?: number): void {
    const entries = this.read();
    const byProcess = groupBy(entries, ({ process }) => process);
    const visited = new Set<number>();
    const visit = (process: number, inherited: readonly Entry[]): void => {
      if (visited.has(process)) return;
      visited.add(process);
      const [own, threads] = [byProcess.get(process) ?? [], threadsOf(process)];
      const all = [...own, ...inherited];
      for (const thread of threads) restoreThread(thread, all);
      for (const child of childrenOf(process, threads)) visit(child, all);
    };
    // A process that is younger than its pinned threads is a stranger that has got the id.
    const isSame = ({ process, startTime }: Entry): boolean =>
      (readStat(process)?.startTime ?? Infinity) <= startTime;
    for (const [process, own] of byProcess) if (own.some(isSame)) visit(process, []);
    if (adopter !== undefined && entries.length > 0)
      for (const child of childrenOf(adopter)) visit(child, entries);
  }

  private read(): Entry[] {
    const bytes = Buffer.alloc(Math.max(0, fstatSync(this.descriptor).size - PULSE_BYTES));
    readSync(this.descriptor, bytes, 0, bytes.length, PULSE_BYTES);
    const lines = bytes.toString('latin1').split(END)[0]!;
    return [...lines.matchAll(/^(\d+) (\d+) (\d+) (-?\d+) (\d+) (\d+)$/gm)].map((fields) => {
      const [process, thread, startTime, pinnedAt] = fields.slice(1, 5).map(Number) as [
        number,
        number,
        number,
        number,
      ];
      return { process, thread, startTime, pinnedAt, mask: BigInt(fields[5]!), original: BigInt(fields[6]!) };
    });
  }

  private write(bytes: NodeJS.ArrayBufferView, position: number): void {
    try {
      writeSync(this.descriptor, bytes, 0, bytes.byteLength, position);
    } catch (error) {
      // A limit on file size may refuse the write. The supervisor itself still restores the affinities.
      tolerate('keep a copy of the masks', error);
    }
  }
}

function restoreThread(thread: number, entries: readonly Entry[]): void {
  try {
    const [mask, startTime] = [getAffinity(thread), readStat(thread)?.startTime ?? -Infinity];
    const same = entries.filter((entry) => entry.mask === mask);
    const source =
      same.find((entry) => entry.thread === thread && entry.startTime === startTime) ??
      same.find(({ pinnedAt }) => pinnedAt <= startTime);
    if (source) giveMask(thread, source.original);
  } catch (error) {
    tolerate(`give thread ${thread} its mask back`, error);
  }
}
