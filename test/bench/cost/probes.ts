// dino probes 1 GiB of small pages, the most that it ever does, once in several minutes. So this makes the same probes every few seconds, of a job
// beside its twin, and scales what they cost to dino's own rate.
import { once } from 'node:events';
import { setTimeout } from 'node:timers/promises';
import { mean } from '../../../src/util/collections.js';
import { LinuxMemory } from '../../../src/host/linux/memory.js';
import { readResidentBytes } from '../../../src/host/linux/procfs.js';
import { STALL_SECONDS_PER_PAGE } from '../../../src/core/memory/budget.js';
import { STALL_SHARE } from '../../../src/core/tunables.js';
import { MIB } from '../../../src/util/units.js';
import { inRounds, interval, linesOf, onCpu, percent } from './rounds.js';
import { start } from './tools.js';

const MEBIBYTES = 1024;
const PROBES = 6;
// Time for a whole pass on half of a CPU, though each page costs as much as dino allows for.
const SECONDS_APART = 4;

const memory = new LinuxMemory(
  () => true,
  ({ id }) => readResidentBytes(id),
);

async function cpuSecondsOf(work: () => Promise<unknown>) {
  const before = process.cpuUsage();
  await work();
  const { user, system } = process.cpuUsage(before);
  return (user + system) / 1e6;
}

async function round(cpu: number) {
  const seconds = (PROBES + 1) * SECONDS_APART;
  const child = start(onCpu(cpu, ['timed', 'sweep', String(MEBIBYTES), String(seconds), 'small']), 'pipe');
  const job = { id: child.pid!, name: 'timed', program: 'timed', parentId: undefined };
  const lines = linesOf(child);
  await once(child.stdout!, 'data');
  let ownSeconds = 0;
  for (let probe = 0; probe < PROBES; probe++) {
    ownSeconds += await cpuSecondsOf(() => memory.clearReferenced(job));
    await setTimeout(1000);
    ownSeconds += await cpuSecondsOf(() => memory.mappings(job).then(() => memory.residences(job)));
    await setTimeout(1000 * (SECONDS_APART - 1));
  }
  return { inJob: Number((await lines)[2]) / PROBES, inDino: ownSeconds / PROBES };
}

export async function probes() {
  const rounds = await inRounds(round);
  const secondsApart = (((MEBIBYTES * MIB) / memory.pageBytes) * STALL_SECONDS_PER_PAGE) / STALL_SHARE.later;
  const shares = rounds.map(({ inJob, inDino }) => (inJob + inDino) / secondsApart);
  return [
    ['', 'rounds', 'a probe in the job, s', 'in dino, s', 'one in every, s', 'slowdown', '95% interval'],
    [
      '1 GiB in small pages',
      String(rounds.length),
      mean(rounds.map(({ inJob }) => inJob)).toFixed(2),
      mean(rounds.map(({ inDino }) => inDino)).toFixed(2),
      secondsApart.toFixed(0),
      percent(mean(shares)),
      interval(shares),
    ],
  ];
}
