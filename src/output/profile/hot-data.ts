// The data that a job waits for: a global variable, or the memory that one instruction first touched.
import type { JobProcess } from '../../host/job.js';
import { unite } from '../../host/memory.js';
import type { CodePlace } from '../../host/linux/names.js';
import type { ProfiledData } from '../recording/profile-format.js';
import { groupBy, minBy } from '../../util/collections.js';
import type { SourceLine } from './source-lines.js';
import { soleThreadOf, type Extent } from './touches.js';
import { bytesIn, pictureOf, usageOf, type DataAccess } from './usage.js';

/** The latest are kept, enough for a few bursts of each thread. */
const ACCESSES = { forEachThread: 256, most: 1024 };
/** This fraction of the kept accesses, the latest, shows where the data lies now. */
const LATEST_SHARE = 0.25;
const MOST_KINDS = 64;
/** Of the processes that have one kind of data, so many keep their accesses. */
const MOST_EXAMPLES = 2;

/** A key that is the same for this data in every process of the program. */
export interface DataKind {
  readonly key: string;
  readonly symbol: string | undefined;
  readonly toucher: CodePlace | undefined;
}

export interface Example {
  accesses: (DataAccess & { readonly extent: Extent })[];
  /** The threads that were seen to use it. A large team has more than the kept accesses show. */
  threads: ReadonlySet<number>;
  /** Whether the user has chosen its nodes. Undefined until that has been asked. */
  hasPolicy: boolean | undefined;
}

export class HotData {
  seconds = 0;
  toucher: CodePlace | undefined;
  private processes = 0;
  private readonly seen = new WeakSet<JobProcess>();
  private readonly examples = new Map<JobProcess, Example>();

  constructor(
    private readonly program: string,
    private readonly symbol: string | undefined,
  ) {}

  /** For one thread's accesses. `busy` has the ids of the process's busy threads. One that has ended may have left its part to another. */
  add(
    process: JobProcess,
    accesses: Example['accesses'],
    busy: ReadonlySet<number>,
    isAlive: (process: JobProcess) => boolean,
  ): Example | undefined {
    this.processes += Number(!this.seen.has(process));
    this.seen.add(process);
    if (!this.examples.has(process) && this.examples.size >= MOST_EXAMPLES) {
      const ended = [...this.examples.keys()].find((other) => !isAlive(other));
      if (!ended) return undefined;
      this.examples.delete(ended);
    }
    const example = this.examples.get(process) ?? { accesses: [], threads: new Set(), hasPolicy: undefined };
    this.examples.set(process, example);
    const { thread } = accesses[0]!;
    if (!example.threads.has(thread))
      example.threads = new Set([...example.threads, thread].filter((id) => busy.has(id)));
    example.accesses = [
      ...example.accesses.filter((old) => example.threads.has(old.thread)),
      ...accesses,
    ].slice(-Math.min(ACCESSES.forEachThread * example.threads.size, ACCESSES.most));
    return example;
  }

  describe(share: number, line: SourceLine | undefined): ProfiledData {
    const {
      accesses,
      threads: users,
      hasPolicy,
    } = minBy(this.examples.values(), (one) => -one.accesses.length)!;
    const ranges = unite(accesses.map(({ extent }) => extent));
    // The latest of equals: an early burst has seen only the touches until then.
    const largest = minBy(accesses.toReversed(), ({ extent }) => extent.start - extent.end)!.extent;
    const byThread = [...groupBy(accesses, ({ thread }) => thread).values()];
    const located = byThread
      .flatMap((own) => own.slice(-Math.ceil(LATEST_SHARE * own.length)))
      .filter(({ node }) => node >= 0);
    return {
      program: this.program,
      processes: this.processes,
      symbol: this.symbol ?? null,
      bytes: bytesIn(ranges),
      share,
      touch: this.toucher
        ? {
            name: line?.inlined ?? this.toucher.name,
            source: line?.source ?? null,
            soleThread: soleThreadOf(largest, users.size) ?? null,
            threads: largest.threads,
          }
        : null,
      usage: usageOf(accesses),
      threads: users.size,
      threadNodes: new Set(byThread.map((own) => own.at(-1)!.threadNode)).size,
      hasPolicy: hasPolicy ?? false,
      nodes: Object.fromEntries(
        [...groupBy(located, ({ node }) => node)].map(([node, { length }]) => [
          node,
          Number((length / located.length).toFixed(2)),
        ]),
      ),
      users: byThread.length > 1 ? pictureOf(accesses, ranges) : [],
    };
  }
}

/** All of a job's hot data, in bounded memory. */
export class HotDataTable {
  private readonly byKey = new Map<string, HotData>();

  of({ program }: JobProcess, { key, symbol, toucher }: DataKind): HotData {
    const whole = `${program}\0${key}`;
    let data = this.byKey.get(whole);
    if (!data) {
      if (this.byKey.size >= MOST_KINDS) this.byKey.delete(minBy(this.byKey, ([, one]) => one.seconds)![0]);
      this.byKey.set(whole, (data = new HotData(program, symbol)));
    }
    data.toucher = toucher ?? data.toucher;
    return data;
  }

  /** The hottest first. */
  get all(): HotData[] {
    return [...this.byKey.values()].sort((a, b) => b.seconds - a.seconds);
  }
}
