import { closeSync, readSync } from 'node:fs';
import type { EventGroup } from './miss-events.js';
import { openEvent } from './open.js';

const FORMAT_GROUP = 8;
const BUFFER_BYTES = 256;
const halves = new Uint32Array(BUFFER_BYTES / 4);

export interface Counts {
  readonly instructions: number;
  readonly misses: number;
}

/** One thread's counters. */
export class CounterSet {
  private readonly descriptors: number[] = [];
  private readonly leaders: number[] = [];
  // The halves of each count. A week's instructions pass what a double holds exactly.
  private readonly last: number[] = [];

  constructor(
    private readonly groups: readonly EventGroup[],
    thread: number,
  ) {
    try {
      for (const { instructions, misses } of groups) {
        const leader = openEvent({ ...instructions, readFormat: FORMAT_GROUP }, { thread });
        this.descriptors.push(leader);
        this.leaders.push(leader);
        for (const event of misses) this.descriptors.push(openEvent(event, { thread }, leader));
      }
    } catch (error) {
      this.close();
      throw error;
    }
  }

  /** The counts since the last call. They are not scaled: a group's members run for the same time. */
  read(): Counts {
    const { last } = this;
    let instructions = 0;
    let misses = 0;
    for (let group = 0, known = 0; group < this.leaders.length; group++) {
      // The number of events, the leader's count, then the members'.
      const length = readSync(this.leaders[group]!, halves, 0, BUFFER_BYTES, null) / 4;
      if (length < 4) return { instructions: 0, misses: 0 };
      for (let half = 2; half < length; half++, known++) {
        const change = (halves[half]! - (last[known] ?? 0)) * (half % 2 === 0 ? 1 : 2 ** 32);
        last[known] = halves[half]!;
        if (half < 4) instructions += change;
        else misses += this.groups[group]!.misses[(half >> 1) - 2]?.isExcess ? -change : change;
      }
    }
    return { instructions, misses: Math.max(0, misses) };
  }

  close(): void {
    for (const descriptor of this.descriptors.splice(0)) closeSync(descriptor);
  }
}
