// Samples more and more of a process's threads, and prints how many got no ring. It runs under limits of its own.
import { numberedEntries } from '../../src/host/linux/files.js';
import { chooseSampler } from '../../src/host/linux/perf/choose-sampler.js';
import { PerfSampler } from '../../src/host/linux/perf/sampler.js';

const job = { id: Number(process.argv[2]), name: 'idle', program: 'idle', parentId: undefined };
const threads = numberedEntries(`/proc/${job.id}/task`).map((id) => ({ id, process: job, demandSeconds: 0 }));
const sampler = new PerfSampler(
  chooseSampler({ addressSource: 'page-faults', counters: true }, false).source!,
);
for (const count of [8, 64, threads.length]) sampler.watch(threads.slice(0, count), []);
console.log(sampler.unsampled);
