// Finds the functions and the data that a recorded job waits for. It only listens, and no decision depends on it.
//
// It takes turns of register samples as the loop does, but its own: the loop's are rare for a thread that it knows,
// and it takes none of a process that is allocating, fits in the cache, or is sampled by the hardware. Slow turns follow
// each other, and show where the time goes. Quick ones, now and then, show which addresses lie beyond the cache.
import type { Emit, EventOf } from '../host/events.js';
import { SAMPLE_SECONDS, SAMPLES_PER_TURN, type MemoryHost } from '../host/memory.js';
import type { PerfRegisterSampler } from '../linux/perf/register-sampler.js';
import { readAllowed } from '../linux/procfs.js';
import type { Profile } from '../recording/profile-format.js';
import type { Machine } from '../topology/machine.js';
import { groupBy } from '../util/collections.js';
import { messageOf } from '../util/errors.js';
import { FirstTouches } from './first-touches.js';
import { Rotation } from './rotation.js';
import { findSourceLines } from './source-lines.js';
import { ProfileTables } from './tables.js';

/** For quick turns and dino's own time: so much at the start, and then a share of the job's, on at most so many CPUs. */
const BUDGET = { firstSeconds: 0.12, share: 0.002, mostCpus: 4 };
/** So many threads get one quick turn whatever it costs, or on a slow machine one thread's use of data would pass for all. */
const FIRST_THREADS = 16;
/** The loop's first readings come first, but the profile waits for them only so many polls in all. */
const MOST_POLLS_DEFERRED = 8;
/** That costs a thread about a thousandth of its time. */
const SLOW = { millisecondsApart: 23, leastSamples: 10 };
const QUICK = { millisecondsApart: 1, leastSamples: SAMPLES_PER_TURN };

export class Profiler {
  readonly firstTouches = new FirstTouches();
  private readonly tables: ProfileTables;
  private readonly slow: Rotation;
  private readonly quick: Rotation;
  private machine: Machine | undefined;
  private savedSeconds = BUDGET.firstSeconds;
  private readonly firstThreads = new Set<number>();
  private jobSeconds = 0;
  private lookedAt = 0;
  private pollsDeferred = 0;
  private nextLook: NodeJS.Immediate | undefined;
  private hasStopped = false;

  constructor(
    sampler: PerfRegisterSampler,
    memory: MemoryHost,
    private readonly emit: Emit,
  ) {
    this.tables = new ProfileTables(memory);
    this.slow = new Rotation(sampler, SLOW);
    this.quick = new Rotation(sampler, QUICK);
  }

  readonly onEvent: Emit = (event) => {
    if (this.hasStopped) return;
    if (event.type === 'machine') this.machine = event.machine;
    else if (event.type === 'interval') {
      // After the loop has acted. Two looks in a row would end turns that stand for no run time.
      clearImmediate(this.nextLook);
      this.nextLook = setImmediate(() => this.guard(() => this.look(event)));
    } else if (event.type === 'rank' && event.when === 'before')
      this.firstTouches.watchRank(event.pid, readAllowed(event.pid, 'Cpus') ?? [], event.rank.localRanks);
  };

  /** Lines take a program of their own, which may need much memory. So they wait until the job has given its back. */
  describe(hasJobEnded: boolean): Profile | undefined {
    return this.guard(() => this.tables.describe(hasJobEnded ? findSourceLines : undefined));
  }

  stop(): void {
    this.hasStopped = true;
    this.firstTouches.stop();
    for (const rotation of [this.slow, this.quick]) rotation.end(new Set(), () => {});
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
    const [tables, machine] = [this.tables, this.machine!];
    const [began, elapsed] = [performance.now(), seconds - this.lookedAt];
    this.lookedAt = seconds;
    this.jobSeconds += elapsed * Math.max(1, busy.length);
    if (!this.firstTouches.update(this.jobSeconds))
      this.emit({
        type: 'note',
        isDetail: true,
        text: 'the job started so many threads that dino stopped sampling which of them first touch its memory',
      });
    if (busy.some(({ reading }) => !reading) && this.pollsDeferred++ < MOST_POLLS_DEFERRED) return;

    const threads = new Set(busy.map(({ thread }) => thread));
    const byProcess = groupBy(threads, ({ process }) => process);
    this.slow.end(threads, (ended) => tables.addTime(ended));
    this.quick.end(threads, (ended) => {
      const { thread } = ended;
      const node = machine.domains[inspector.domainOf(thread) ?? -1]?.memoryNode ?? -1;
      tables.addAccesses(
        { ...ended, node, touches: this.firstTouches.of(thread.process.id), busy: byProcess },
        machine,
      );
    });

    const earned = BUDGET.share * elapsed * Math.min(busy.length, BUDGET.mostCpus);
    this.savedSeconds = Math.min(this.savedSeconds + earned, BUDGET.firstSeconds);
    // Once the loop has measured it: that must not wait for this, and until then the thread may only be filling its data.
    for (const { thread, reading } of busy) {
      const isDue = reading && this.firstThreads.size < FIRST_THREADS && !this.firstThreads.has(thread.id);
      if (isDue && this.quick.begin([thread]) > 0) this.firstThreads.add(thread.id);
    }
    if (this.savedSeconds > 0)
      this.savedSeconds -=
        this.quick.begin([...threads].filter((thread) => !this.slow.inKernel.has(thread))) *
        SAMPLE_SECONDS *
        SAMPLES_PER_TURN;
    if (this.savedSeconds > -BUDGET.firstSeconds) this.slow.begin(threads);
    this.savedSeconds -= (performance.now() - began) / 1000;
  }
}
