import type { ChildProcess } from 'node:child_process';
import { once } from 'node:events';
import { mean } from '../../../src/util/collections.js';
import { tQuantile, variance } from '../../../src/tools/experiments/statistics.js';
import { forEachConcurrent } from '../../../src/util/concurrent.js';
import { readAllowed } from '../../../src/host/linux/procfs.js';

const ROUNDS = Number(process.env.ROUNDS ?? 6);
const CPUS = readAllowed(process.pid, 'Cpus')!.slice(0, 2);

/** Runs the rounds two at a time, each with a CPU of its own. */
export async function inRounds<Result>(round: (cpu: number) => Promise<Result>) {
  const results: Result[] = [];
  const free = [...CPUS];
  await forEachConcurrent(CPUS.length, Array(ROUNDS).keys(), async () => {
    const cpu = free.pop()!;
    results.push(await round(cpu));
    free.push(cpu);
  });
  return results;
}

export const onCpu = (cpu: number, command: string[]) => ['taskset', '-c', String(cpu), ...command];

export async function linesOf(child: ChildProcess) {
  let output = '';
  child.stdout!.on('data', (bytes) => (output += bytes));
  const [code] = await once(child, 'close');
  if (code !== 0) throw new Error(`This failed: ${child.spawnargs.join(' ')}`);
  return output.trim().split('\n');
}

export const percent = (share: number) => `${share < 0 ? '' : '+'}${(100 * share).toFixed(2)}%`;

/** The 95% confidence interval of the mean. */
export function interval(shares: number[]) {
  const margin = tQuantile(0.05, shares.length - 1) * Math.sqrt(variance(shares) / shares.length);
  return `${percent(mean(shares) - margin)} to ${percent(mean(shares) + margin)}`;
}
