import { PerfRegisterSampler } from '../../src/host/linux/perf/register-sampler.js';
import { until } from './shell.js';

/** What a hundred samples of a running process's registers give. */
export async function burstOf(id: number) {
  const process = { id, name: 'job', program: 'job', parentId: undefined };
  const burst = new PerfRegisterSampler().begin({ id, process, demandSeconds: 0, runSeconds: 0 }, 'clock')!;
  await until(burst.count).toBe(100);
  const samples = burst.samples();
  burst.close();
  return samples;
}
