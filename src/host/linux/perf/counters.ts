import { codeOf, tolerate } from '../../../util/errors.js';
import type { Counters } from '../../host.js';
import type { JobThread } from '../../job.js';
import { softLimit } from '../procfs.js';
import { explain, perfFailure, type Obstacle } from '../remedies.js';
import { CounterSet } from './counter-set.js';
import { NAMED_EVENTS, parseEvent, type PerfEvent } from '../../event-names.js';
import { chooseMissEvents, type EventChoice } from './miss-events.js';
import { readProcessor } from './processor.js';

export interface EventSettings {
  readonly missEvents: readonly string[];
  readonly instructionEvent: string;
}

// Any real program has a cache miss within this many instructions.
const INSTRUCTIONS_WITHOUT_MISS = 1e10;
// Other users of the counters can keep ours from ever being scheduled.
const EMPTY_READINGS = 200;

export function chooseEvents({ missEvents, instructionEvent }: EventSettings): EventChoice | undefined {
  const instructions = parseEvent(instructionEvent)!;
  if (missEvents.length > 0) {
    const misses = missEvents.map((name) => parseEvent(name)!);
    return {
      description: `${missEvents.join('+')} per 1000 ${instructionEvent}`,
      groups: [{ instructions, misses }],
    };
  }
  const best = chooseMissEvents(readProcessor());
  const choice = best?.otherwise && whyNoCounters(best) ? best.otherwise : best;
  if (!choice || instructions === NAMED_EVENTS.instructions) return choice;
  return {
    description: `${choice.description} per 1000 ${instructionEvent}`,
    groups: choice.groups.map((group) => ({ ...group, instructions })),
  };
}

export function whyNoCounters(choice: EventChoice | undefined): Obstacle | undefined {
  try {
    new CounterSet(choice?.groups ?? [{ instructions: NAMED_EVENTS.instructions, misses: [] }], 0).close();
    return choice
      ? undefined
      : { cause: "this CPU's last-level miss event is not known", remedy: 'name it with --miss-events' };
  } catch (error) {
    return perfFailure(codeOf(error));
  }
}

export class PerfCounters implements Counters {
  readonly description: string;
  /** How many threads' counters fit in half of the descriptors. */
  readonly capacity: number;
  unusable: string | undefined;
  /** Null for a thread whose counters could not be opened. */
  private readonly sets = new Map<JobThread, CounterSet | null>();
  private readonly choice: EventChoice | undefined;
  /** A wrong raw event opens without error and counts nothing, so zeros are believed only after a first miss. */
  private unproven: { instructions: number; emptyReadings: number } | undefined;

  constructor(settings: EventSettings) {
    this.choice = chooseEvents(settings);
    this.description = this.choice?.description ?? '';
    this.unusable = explain(whyNoCounters(this.choice));
    const descriptorsEach =
      this.choice?.groups.flatMap((group) => [group.instructions, ...group.misses]).length ?? 1;
    this.capacity = Math.max(2, Math.floor(softLimit('open files') / 2 / descriptorsEach) - 4);
    if (settings.missEvents.length === 0) this.unproven = { instructions: 0, emptyReadings: 0 };
  }

  /** One for each kind of core. */
  get missEvents(): PerfEvent[] {
    return this.choice?.groups.flatMap(({ misses }) => misses[0] ?? []) ?? [];
  }

  read(thread: JobThread): number | undefined {
    const set = this.sets.get(thread);
    if (set === undefined) {
      this.open(thread);
      return undefined;
    }
    const counts = set?.read();
    if (!counts) return undefined;
    if (counts.misses > 0) this.unproven = undefined;
    if (this.unproven) {
      this.unproven.instructions += counts.instructions;
      this.unproven.emptyReadings += Number(counts.instructions === 0);
      if (
        this.unproven.instructions > INSTRUCTIONS_WITHOUT_MISS ||
        this.unproven.emptyReadings > EMPTY_READINGS
      ) {
        this.unusable = `the miss event (${this.description}) counts nothing here; name another with --miss-events`;
      }
      return undefined;
    }
    return counts.instructions > 0 ? (1000 * counts.misses) / counts.instructions : undefined;
  }

  release(thread: JobThread): void {
    const set = this.sets.get(thread);
    this.sets.delete(thread);
    set?.close();
  }

  private open(thread: JobThread): void {
    if (!this.choice) return;
    try {
      this.sets.set(thread, new CounterSet(this.choice.groups, thread.id));
    } catch (error) {
      // It has ended, or it runs a setuid program.
      tolerate(`open the counters of thread ${thread.id}`, error);
      this.sets.set(thread, null);
    }
  }
}
