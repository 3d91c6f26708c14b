import { sum } from '../../util/collections.js';

const TICKS_PER_SECOND = 100;
/** So that a few stolen ticks of an idle machine do not pass for most of its time. */
const TICKS_OF_DOUBT = 10;

/**
 * By CPU, the seconds up to `now` in which it ran some task, from /proc/stat. It is reckoned from the other kinds
 * of time: idle time is measured exactly, while a task's is sampled on the tick, which some CPUs go without.
 */
export function parseBusySeconds(text: string, now: number): Map<number, number> {
  const lines = text.matchAll(/^cpu(\d+) \d+ \d+ \d+ (\d+) (\d+) (\d+) (\d+) (\d+)/gm);
  return new Map(
    [...lines].map(([, cpu, ...idleAndStolen]) => [
      Number(cpu),
      now - sum(idleAndStolen, Number) / TICKS_PER_SECOND,
    ]),
  );
}

/** Follows the first line of /proc/stat, which has the ticks of all CPUs together. */
export class StolenTime {
  private last = { worked: NaN, stolen: NaN };

  /** Since the last call. */
  shareIn(text: string): number {
    const [user = NaN, nice = 0, system = 0, , , , , stolen = 0] = text.split(/\s+/, 9).slice(1).map(Number);
    const [last, worked] = [this.last, user + nice + system];
    this.last = { worked, stolen };
    return (
      Math.max(0, (stolen - last.stolen) / (stolen - last.stolen + worked - last.worked + TICKS_OF_DOUBT)) ||
      0
    );
  }
}
