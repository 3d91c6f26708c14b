// Finds the functions and the data that a recorded job waits for. It only listens, and no decision depends on it.
//
// The slow samples of each thread's code show where the time goes. The bursts of register samples show which addresses
// lie beyond the cache.
import type { EventOf, Emit } from '../../core/events.js';
import type { MemoryHost } from '../../host/memory.js';
import type { PerfRegisterSampler } from '../../host/linux/perf/register-sampler.js';
import { readAllowed } from '../../host/linux/procfs.js';
import type { Profile } from '../recording/profile-format.js';
import type { Machine } from '../../host/topology/machine.js';
import { groupBy } from '../../util/collections.js';
import { messageOf } from '../../util/errors.js';
import { FirstTouches } from './first-touches.js';
import { findSourceLines } from './source-lines.js';
import { ProfileTables } from './tables.js';

type Samples = EventOf<'code'> | EventOf<'burst'>;

export class Profiler {
  readonly firstTouches = new FirstTouches();
  private readonly tables: ProfileTables;
  private machine: Machine | undefined;
  private latest: EventOf<'interval'> | undefined;
  /** Until the loop has acted, which must not wait for symbols to be read. */
  private waiting: Samples[] = [];
  private jobSeconds = 0;
  private hasStopped = false;

  constructor(
    sampler: PerfRegisterSampler,
    memory: MemoryHost,
    private readonly emit: Emit,
  ) {
    this.tables = new ProfileTables(sampler, memory);
  }

  readonly onEvent: Emit = (event) => {
    if (this.hasStopped) return;
    if (event.type === 'machine') this.machine = event.machine;
    else if (event.type === 'code' || event.type === 'burst') this.waiting.push(event);
    else if (event.type === 'interval') {
      this.jobSeconds += (event.seconds - (this.latest?.seconds ?? 0)) * Math.max(1, event.busy.length);
      this.latest = event;
      setImmediate(() => this.guard(() => this.catchUp()));
    } else if (event.type === 'rank' && event.when === 'before')
      this.firstTouches.watchRank(event.pid, readAllowed(event.pid, 'Cpus') ?? [], event.rank.localRanks);
  };

  /** Source lines come from addr2line, which may need much memory, so it runs only after the job has ended. */
  describe(hasJobEnded: boolean): Profile | undefined {
    return this.guard(
      () => (this.catchUp(), this.tables.describe(hasJobEnded ? findSourceLines : undefined)),
    );
  }

  stop(): void {
    this.hasStopped = true;
    this.firstTouches.stop();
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

  private catchUp(): void {
    const { tables, machine, latest, firstTouches } = this;
    if (!latest || !machine) return;
    if (!firstTouches.update(this.jobSeconds))
      this.emit({
        type: 'note',
        isDetail: true,
        text: 'the job started so many threads that dino stopped sampling which of them first touch its memory',
      });
    const busy = groupBy(
      latest.busy.map(({ thread }) => thread),
      ({ process }) => process,
    );
    for (const samples of this.waiting.splice(0)) {
      if (samples.type === 'code') tables.addTime(samples);
      else if (busy.has(samples.thread.process)) {
        const node = machine.domains[latest.inspector.domainOf(samples.thread) ?? -1]?.memoryNode ?? -1;
        tables.addAccesses(
          { ...samples, node, touches: firstTouches.of(samples.thread.process.id), busy },
          machine,
        );
      }
    }
  }
}
