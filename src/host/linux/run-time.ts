import { readText } from './files.js';

/** Whether some CPUs run without the scheduler's tick, as HPC sites set them up to. */
export const hasTicklessCpus = (): boolean => /\d/.test(readText('/sys/devices/system/cpu/nohz_full') ?? '');

/** Such a CPU brings its thread's run time up to date once a second. */
const MOST_LAG_SECONDS = 1.25;

/**
 * A thread's run time, from the kernel's figure and what was `known` so many seconds ago. If the figure has stood still
 * while the thread can run, it is taken to have run, until the kernel should have said so.
 */
export function runSecondsWithoutTick(
  figure: number,
  known: number,
  seconds: number,
  canRun: () => boolean,
): number {
  const isLagging = figure < known + seconds / 2 && canRun();
  return Math.max(figure, known, isLagging ? Math.min(known + seconds, figure + MOST_LAG_SECONDS) : 0);
}
