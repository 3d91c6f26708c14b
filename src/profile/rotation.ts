// Gives a job's busy threads turns of register samples, a few at a time and the longest waiting first.
import type { JobProcess, JobThread } from '../host/job.js';
import { SAMPLES_PER_TURN } from '../host/memory.js';
import type { Layout } from '../linux/code-map.js';
import type { PerfRegisterSampler, SitedTurn } from '../linux/perf/register-sampler.js';
import { getOrAdd } from '../util/collections.js';

const MOST_OPEN_TURNS = 8;
/** A thread that has run for so many times the time that its samples should take is in the kernel. */
const MOST_LATENESS = 2;

export interface EndedTurn {
  readonly thread: JobThread;
  readonly turn: SitedTurn;
  readonly layout: Layout;
  /** The run time that it stands for: all since the thread's last turn. */
  readonly seconds: number;
}

export class Rotation {
  /** Those that spent most of their last turn there. The clock interrupts them all the same, and gives no sample. */
  readonly inKernel = new WeakSet<JobThread>();
  private readonly open = new Map<JobThread, { turn: SitedTurn; process: JobProcess; runSeconds: number }>();
  private readonly past = new WeakMap<JobThread, { order: number; runSeconds: number }>();
  private turns = 0;

  constructor(
    private readonly sampler: PerfRegisterSampler,
    private readonly pace: { readonly millisecondsApart: number; readonly leastSamples: number },
  ) {}

  /** Ends the turns that have enough samples, and drops those of threads that are not `busy` any more. */
  end(busy: ReadonlySet<JobThread>, use: (ended: EndedTurn) => void): void {
    for (const [thread, { turn, process, runSeconds }] of this.open) {
      const isBusy = busy.has(thread) && thread.process === process;
      const { millisecondsApart, leastSamples } = this.pace;
      const ticks = (1000 * (thread.runSeconds - runSeconds)) / millisecondsApart;
      if (isBusy && turn.count() < leastSamples && ticks < MOST_LATENESS * leastSamples) continue;
      if (MOST_LATENESS * turn.count() < Math.min(ticks, SAMPLES_PER_TURN)) this.inKernel.add(thread);
      else this.inKernel.delete(thread);
      const past = this.past.get(thread)!;
      const layout = isBusy && turn.count() > 0 ? this.sampler.layoutOf(process) : undefined;
      // A process that has just ended shows no code.
      if (layout?.code.length) use({ thread, turn, layout, seconds: thread.runSeconds - past.runSeconds });
      past.runSeconds = thread.runSeconds;
      turn.close();
      this.open.delete(thread);
    }
  }

  /** Returns how many it began. */
  begin(busy: Iterable<JobThread>): number {
    const { open } = this;
    const pastOf = (thread: JobThread): { order: number } =>
      getOrAdd(this.past, thread, () => ({ order: -1, runSeconds: thread.runSeconds }));
    const waiting = [...busy]
      .filter((thread) => !open.has(thread))
      .sort((a, b) => pastOf(a).order - pastOf(b).order);
    const before = open.size;
    for (const thread of waiting.slice(0, MOST_OPEN_TURNS - before)) {
      pastOf(thread).order = this.turns++;
      const turn = this.sampler.begin(thread, 'clock', this.pace.millisecondsApart);
      if (turn) open.set(thread, { turn, process: thread.process, runSeconds: thread.runSeconds });
    }
    return open.size - before;
  }
}
