// dino samples a known thread only now and then. So this takes turns back to back, of a job beside its twin, and scales
// what they cost to dino's own rates.
import { once } from 'node:events';
import { existsSync, readFileSync } from 'node:fs';
import { setTimeout } from 'node:timers/promises';
import { SAMPLES_PER_BURST } from '../../../src/host/memory.js';
import { PerfRegisterSampler } from '../../../src/host/linux/perf/register-sampler.js';
import { SECONDS_TO_EARN_BURST } from '../../../src/core/memory/budget.js';
import { LEAST_SECONDS_BETWEEN_BURSTS } from '../../../src/core/tunables.js';
import { farShareOf, sparseSamples } from '../../../src/core/memory/far-share.js';
import { mean } from '../../../src/util/collections.js';
import { MIB } from '../../../src/util/units.js';
import { inRounds, interval, linesOf, onCpu, percent } from './rounds.js';
import { cwd, start } from './tools.js';

const SECONDS = 15;

async function round(cpu: number) {
  const child = start(onCpu(cpu, ['timed', 'sweep', '128', String(SECONDS), 'small']), 'pipe');
  const job = { id: child.pid!, name: 'timed', program: 'timed', parentId: undefined };
  const lines = linesOf(child);
  await once(child.stdout!, 'data');
  const sampler = new PerfRegisterSampler();
  let samples = 0;
  while (child.exitCode === null) {
    const burst = sampler.begin({ id: job.id, process: job, demandSeconds: 0, runSeconds: 0 }, 'clock');
    await setTimeout(250);
    const taken = burst?.samples() ?? [];
    samples += burst?.count() ?? 0;
    burst?.close();
    farShareOf(taken, sparseSamples(taken, 4 * MIB));
  }
  return Number((await lines)[2]) / samples;
}

/** dino attaches once the job has its memory. Under `dino run` it would have a class from the allocation by then. */
async function secondsToClass(mebibytes: number) {
  const recording = `${cwd}/class-${mebibytes}.jsonl`;
  const child = start(['loops', 'random', String(mebibytes), 'small'], 'pipe');
  await once(child.stdout!, 'data');
  const began = performance.now();
  const flags = [
    `--pid=${child.pid}`,
    `--record=${recording}`,
    '--no-counters',
    '--address-source=registers',
  ];
  const dino = start(['dino', 'attach', ...flags]);
  const hasClass = () => existsSync(recording) && /"intensity":\[[1-9]/.test(readFileSync(recording, 'utf8'));
  while (!hasClass()) await setTimeout(20);
  const seconds = (performance.now() - began) / 1000;
  child.kill();
  await once(dino, 'exit');
  return [`attach to first class, ${mebibytes} MiB in small pages`, `${seconds.toFixed(1)} s`];
}

export async function sampling() {
  const rounds = await inRounds(round);
  const at = (name: string, secondsApart: number) => {
    const shares = rounds.map((seconds) => (seconds * SAMPLES_PER_BURST) / secondsApart);
    return [name, `${percent(mean(shares))} (${interval(shares)})`];
  };
  return [
    ['Register samples', 'Cost to the job (95% interval), or time'],
    ['a sample, in the job', `${(1e6 * mean(rounds)).toFixed(0)} µs`],
    at('a known thread', LEAST_SECONDS_BETWEEN_BURSTS),
    at('one that never settles', SECONDS_TO_EARN_BURST),
    await secondsToClass(128),
    await secondsToClass(4096),
    await secondsToClass(16384),
  ];
}
