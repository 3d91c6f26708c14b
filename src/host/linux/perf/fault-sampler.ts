// Samples the page faults by which a job first touches its memory.
//
// The events are inherited, so they see a program from its first instruction. The kernel allows that only for events
// that are bound to a CPU, and it copies every one of them into each thread that the job starts.
import { NAMED_EVENTS } from '../../event-names.js';
import { tolerate } from '../../../util/errors.js';
import { readStat } from '../procfs.js';
import { onReadable } from '../readiness.js';
import type { Attributes } from './open.js';
import { SAMPLE_FIELDS } from './records.js';
import { SampleStream } from './sample-stream.js';

/** One sample for 124 KiB of small pages, or 62 MiB of huge ones. It is prime, so as not to keep step with a loop. */
const FAULTS_PER_SAMPLE = 31;
/** The rings count against the user's locked memory, which the job may need too. */
const RING_PAGES = { inAll: 512, mostForOne: 32 };
const MOST_STREAMS = 256;
const RECORD = { exit: 4, fork: 7, sample: 9 };
const LINK_REGISTER = 1n << 30n;

/** Where memset will return to: it is on top of the stack, or on arm64 in a register. Either is one word after another. */
const CALLER =
  process.arch === 'arm64'
    ? { sampleType: SAMPLE_FIELDS.userRegisters, sampleRegisters: LINK_REGISTER }
    : { sampleType: SAMPLE_FIELDS.userStack, sampleStackBytes: 8 };

const { ip, tid, address, pageSize } = SAMPLE_FIELDS;
const FAULTS: Attributes = {
  ...NAMED_EVENTS['page-faults'],
  ...CALLER,
  sampleType: ip | tid | address | pageSize | CALLER.sampleType,
  samplePeriod: FAULTS_PER_SAMPLE,
  isInherited: true,
};

export interface Touch {
  readonly address: number;
  readonly thread: number;
  /** The instruction, and what would be its function's caller if that has no frame. */
  readonly site: number;
  readonly caller: number;
}

export interface FaultListener {
  onTouch(process: number, touch: Touch): void;
  onExit(process: number): void;
}

interface Watch {
  readonly stream: SampleStream;
  readonly copiesForEachThread: number;
  readonly stopListening: () => void;
}

export class FaultSampler {
  /** Of the events, in the job's threads. Each takes time to make, and the kernel's memory to keep. */
  readonly copies = { made: 0, kept: 0 };
  private readonly watches = new Set<Watch>();

  constructor(private readonly listener: FaultListener) {}

  /** Samples a process and all that it will start, on these CPUs. `peers` such processes share the locked memory. */
  watch(pid: number, cpus: readonly number[], peers: number): void {
    if (this.watches.size + cpus.length > Math.max(MOST_STREAMS, cpus.length)) return;
    const fairPages = RING_PAGES.inAll / Math.min(peers * cpus.length, MOST_STREAMS);
    const pages = Math.min(2 ** Math.floor(Math.log2(fairPages)), RING_PAGES.mostForOne);
    const opened: Watch[] = [];
    try {
      for (const cpu of cpus) {
        const stream = new SampleStream({ attributes: FAULTS }, { thread: pid, cpu }, pages);
        const watch: Watch = {
          stream,
          copiesForEachThread: cpus.length,
          // Once its process has ended, an event is always readable.
          stopListening: onReadable(stream.descriptor, () => {
            if (!this.read(watch) && (readStat(pid)?.isExiting ?? true)) this.end(watch);
          }),
        };
        opened.push(watch);
        this.watches.add(watch);
      }
    } catch (error) {
      // With some CPUs missing, a parallel loop could pass for a serial one.
      for (const watch of opened) this.end(watch);
      tolerate(`sample the page faults of process ${pid}`, error);
    }
  }

  drain(): void {
    for (const watch of this.watches) this.read(watch);
  }

  stop(): void {
    for (const watch of this.watches) this.end(watch);
    this.copies.made = this.copies.kept = 0;
  }

  private end(watch: Watch): void {
    watch.stopListening();
    watch.stream.close();
    this.watches.delete(watch);
  }

  /** Returns whether there was anything. */
  private read({ stream, copiesForEachThread }: Watch): boolean {
    const bytes = stream.takeRecords();
    const wordAt = (at: number): number => bytes.readUInt32LE(at) + bytes.readUInt32LE(at + 4) * 2 ** 32;
    for (let at = 0, size; at < bytes.length; at += size) {
      size = Math.max(8, bytes.readUInt16LE(at + 6));
      const type = bytes.readUInt32LE(at);
      // A page that has a size already is not new: it is being copied, or the kernel's balancing has marked it.
      if (type === RECORD.sample && wordAt(at + size - 8) === 0) {
        this.listener.onTouch(bytes.readUInt32LE(at + 16), {
          site: wordAt(at + 8),
          thread: bytes.readUInt32LE(at + 20),
          address: wordAt(at + 24),
          caller: wordAt(at + 40),
        });
      } else if (type === RECORD.fork) {
        this.copies.made += copiesForEachThread;
        this.copies.kept += copiesForEachThread;
      } else if (type === RECORD.exit) {
        this.copies.kept -= copiesForEachThread;
        const [process, thread] = [bytes.readUInt32LE(at + 8), bytes.readUInt32LE(at + 16)];
        if (process === thread) this.listener.onExit(process);
      }
    }
    return bytes.length > 0;
  }
}
