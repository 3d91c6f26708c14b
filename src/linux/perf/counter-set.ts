import { closeSync, readSync } from 'node:fs';
import type { EventGroup } from './miss-events.js';
import { openEvent } from './open.js';

const FORMAT_GROUP = 8;
const values = new BigUint64Array(32);

export interface Counts {
  readonly instructions: number;
  readonly misses: number;
}

/** One thread's counters. */
export class CounterSet {
  private readonly descriptors: number[] = [];
  private readonly leaders: number[] = [];
  // A week's instructions pass what a double holds exactly.
  private totals = { instructions: 0n, misses: 0n };

  constructor(groups: readonly EventGroup[], thread: number) {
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
    const before = this.totals;
    const totals = { instructions: 0n, misses: 0n };
    for (const leader of this.leaders) {
      // The number of events, the leader's count, then the members'.
      const words = readSync(leader, values, 0, values.byteLength, null) / 8;
      if (words < 2) return { instructions: 0, misses: 0 };
      totals.instructions += values[1]!;
      for (let word = 2; word < words; word++) totals.misses += values[word]!;
    }
    this.totals = totals;
    return {
      instructions: Number(totals.instructions - before.instructions),
      misses: Number(totals.misses - before.misses),
    };
  }

  close(): void {
    for (const descriptor of this.descriptors.splice(0)) closeSync(descriptor);
  }
}
