// Finds the functions and the data that a recorded job waits for. It only listens, and no decision depends on it.
//
// It takes turns of register samples as the loop does, but its own: the loop's are rare for a thread that it knows,
// and it takes none of a process that is allocating, fits in the cache, or is sampled by the hardware.
import type { Emit, EventOf } from '../host/events.js';
import type { JobProcess, JobThread } from '../host/job.js';
import { SAMPLE_SECONDS, SAMPLES_PER_TURN, type MemoryHost } from '../host/memory.js';
import type { PerfRegisterSampler, SitedTurn } from '../linux/perf/register-sampler.js';
import { readAllowed } from '../linux/procfs.js';
import type { Profile } from '../recording/profile-format.js';
import type { Machine } from '../topology/machine.js';
import { getOrAdd, groupBy } from '../util/collections.js';
import { messageOf } from '../util/errors.js';
import { FirstTouches } from './first-touches.js';
import { findSourceLines } from './source-lines.js';
import { ProfileTables } from './tables.js';

/** The job's time and dino's own: so much at the start, and then a share of the job's, counting at most so many CPUs. */
const BUDGET = { firstSeconds: 0.15, share: 0.0025, mostCpus: 4 };
const MOST_OPEN_TURNS = 8;
/** A thread that has run for so long without filling its turn is in the kernel. */
const MOST_TURN_SECONDS = 1;

export class Profiler {
  readonly firstTouches = new FirstTouches();
  private readonly tables: ProfileTables;
  private readonly open = new Map<JobThread, { turn: SitedTurn; process: JobProcess; runSeconds: number }>();
  /** By thread: when its last turn began, and the run time that its turns so far stand for. */
  private readonly sampled = new WeakMap<JobThread, { at: number; runSeconds: number }>();
  private machine: Machine | undefined;
  private savedSeconds = BUDGET.firstSeconds;
  private jobSeconds = 0;
  private lookedAt = 0;
  private hasStopped = false;

  constructor(
    private readonly sampler: PerfRegisterSampler,
    memory: MemoryHost,
    private readonly emit: Emit,
  ) {
    this.tables = new ProfileTables(memory);
  }

  readonly onEvent: Emit = (event) => {
    if (this.hasStopped) return;
    if (event.type === 'machine') this.machine = event.machine;
    // After the loop has acted.
    else if (event.type === 'interval') setImmediate(() => this.guard(() => this.look(event)));
    else if (event.type === 'rank' && event.when === 'before')
      this.firstTouches.watchRank(event.pid, readAllowed(event.pid, 'Cpus') ?? [], event.rank.localRanks);
  };

  /** Lines take a program of their own, which may need much memory. So they wait until the job has given its back. */
  describe(hasJobEnded: boolean): Profile | undefined {
    return this.guard(() => this.tables.describe(hasJobEnded ? findSourceLines : undefined));
  }

  stop(): void {
    this.hasStopped = true;
    this.firstTouches.stop();
    for (const { turn } of this.open.values()) turn.close();
  }

  /** A fault here must not end supervision. */
  private guard<T>(work: () => T): T | undefined {
    try {
      return this.hasStopped ? undefined : work();
    } catch (error) {
      this.stop();
      return void this.emit({ type: 'note', text: `the profile is incomplete: ${messageOf(error)}` });
    }
  }

  private look({ seconds, busy, inspector }: EventOf<'interval'>): void {
    const [began, elapsed] = [performance.now(), seconds - this.lookedAt];
    this.lookedAt = seconds;
    this.jobSeconds += elapsed * Math.max(1, busy.length);
    if (!this.firstTouches.update(this.jobSeconds))
      this.emit({
        type: 'note',
        isDetail: true,
        text: 'the job started so many threads that dino stopped sampling which of them first touch its memory',
      });

    const threads = busy.map(({ thread }) => thread);
    this.endTurns(threads, (thread) => this.machine!.domains[inspector.domainOf(thread) ?? -1]?.memoryNode);
    const earned = BUDGET.share * elapsed * Math.min(busy.length, BUDGET.mostCpus);
    this.savedSeconds = Math.min(this.savedSeconds + earned, BUDGET.firstSeconds);
    if (this.savedSeconds > 0) this.beginTurns(threads, seconds);
    this.savedSeconds -= (performance.now() - began) / 1000;
  }

  private endTurns(threads: readonly JobThread[], nodeOf: (thread: JobThread) => number | undefined): void {
    if (this.open.size === 0) return;
    const byProcess = groupBy(threads, ({ process }) => process);
    const busy = new Map([...byProcess].map(([process, own]) => [process, new Set(own.map(({ id }) => id))]));
    for (const [thread, { turn, process, runSeconds }] of this.open) {
      const isBusy = busy.get(process)?.has(thread.id);
      const isFull = turn.count() >= SAMPLES_PER_TURN || thread.runSeconds - runSeconds >= MOST_TURN_SECONDS;
      if (isBusy && !isFull) continue;
      const [sites, counted] = [turn.sites(), this.sampled.get(thread)!];
      // The code of a process that has just ended cannot be read any more.
      const layout = isBusy && sites.length > 0 ? this.sampler.layoutOf(process) : undefined;
      if (layout?.code.length) {
        const [seconds, touches] = [thread.runSeconds - counted.runSeconds, this.firstTouches.of(process.id)];
        const node = nodeOf(thread) ?? -1;
        const samples = turn.samples(layout);
        this.tables.add({ thread, node, seconds, sites, samples, layout, touches, busy }, this.machine!);
      }
      counted.runSeconds = thread.runSeconds;
      turn.close();
      this.open.delete(thread);
    }
  }

  private beginTurns(threads: readonly JobThread[], now: number): void {
    const stateOf = (thread: JobThread): { at: number } =>
      getOrAdd(this.sampled, thread, () => ({ at: -1, runSeconds: thread.runSeconds }));
    const waiting = threads
      .filter((one) => !this.open.has(one))
      .sort((a, b) => stateOf(a).at - stateOf(b).at);
    for (const thread of waiting.slice(0, MOST_OPEN_TURNS - this.open.size)) {
      stateOf(thread).at = now;
      const turn = this.sampler.begin(thread, 'clock');
      if (!turn) continue;
      this.open.set(thread, { turn, process: thread.process, runSeconds: thread.runSeconds });
      this.savedSeconds -= SAMPLE_SECONDS * SAMPLES_PER_TURN;
    }
  }
}
