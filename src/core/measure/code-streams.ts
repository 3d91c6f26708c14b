// Samples where in its code each busy thread is, slowly and all the time, for the account and the profile.
import type { Host } from '../../host/host.js';
import type { JobProcess, JobThread } from '../../host/job.js';
import { SAMPLES_PER_STREAM, type CodeStream } from '../../host/memory.js';
import type { Machine } from '../../host/topology/machine.js';
import type { Emit } from '../events.js';
import type { ByProcess } from '../plan/groups.js';
import { CODE_SAMPLE_SECONDS } from '../tunables.js';

/** Each takes 8 KiB of locked memory, of which the kernel allows 516 KiB for each CPU. */
const MOST_STREAMS = { inAll: 512, forEachCpu: 8 };
/** Reading a stream costs dino much more than a sample does. */
const SAMPLES_PER_READ = 16;

interface Open {
  readonly stream: CodeStream;
  readonly process: JobProcess;
  readonly periodSeconds: number;
  runSeconds: number;
}

export class CodeStreams {
  private readonly open = new Map<JobThread, Open>();
  private readonly began: number;

  constructor(
    private readonly host: Host,
    private readonly emit: Emit,
  ) {
    this.began = host.now();
  }

  /** Once an interval, with the threads that are to be sampled. */
  update(busy: ByProcess, { domainOfCpu }: Machine): void {
    const { host, open } = this;
    const most = Math.min(
      MOST_STREAMS.inAll,
      MOST_STREAMS.forEachCpu * domainOfCpu.size,
      host.capacity.processes,
    );
    const each = Math.ceil(most / busy.size);
    const wanted = new Set(
      [...busy.values()].flatMap((own) => own.slice(0, each).map(({ thread }) => thread)),
    );
    const { least, forEachThread, ofRunSoFar } = CODE_SAMPLE_SECONDS;
    const longest = Math.max(least, forEachThread * wanted.size, ofRunSoFar * (host.now() - this.began));
    const periodSeconds = Math.min(longest, CODE_SAMPLE_SECONDS.most);
    for (const [thread, one] of open) {
      const isKept =
        wanted.has(thread) && thread.process === one.process && periodSeconds < 2 * one.periodSeconds;
      if (!isKept || thread.runSeconds - one.runSeconds >= SAMPLES_PER_READ * one.periodSeconds)
        this.read(thread, one);
      if (isKept) continue;
      one.stream.close();
      open.delete(thread);
    }
    for (const thread of wanted) {
      const stream = !open.has(thread) && open.size < most && host.code?.stream(thread, periodSeconds);
      if (stream)
        open.set(thread, { stream, process: thread.process, periodSeconds, runSeconds: thread.runSeconds });
    }
  }

  readAll(): void {
    for (const [thread, one] of this.open) this.read(thread, one);
  }

  private read(thread: JobThread, one: Open): void {
    const { process, periodSeconds, stream } = one;
    const sites = stream.read();
    const sampledSeconds = sites.length * periodSeconds;
    // A stream stops when it is full. And a thread that has ended ran on after its run time was last read.
    const ran = sites.length < SAMPLES_PER_STREAM ? thread.runSeconds - one.runSeconds : 0;
    one.runSeconds = thread.runSeconds;
    const seconds = Math.max(ran, sampledSeconds);
    if (seconds > 0) this.emit({ type: 'code', process, sites, periodSeconds, seconds });
  }
}
