import { sum } from '../util/collections.js';

const TICKS_PER_SECOND = 100;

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
