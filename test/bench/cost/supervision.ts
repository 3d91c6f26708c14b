import { once } from 'node:events';
import { setTimeout } from 'node:timers/promises';
import { childrenOf, readStat } from '../../../src/linux/procfs.js';
import { onTwoNodes, start, UNDER_PERF, underDino, usageOf } from './tools.js';

const SETTLE_SECONDS = 60;
// Several rests, however long they are.
const SECONDS = 64;

// Software events go through the same calls as hardware counters.
const WITH_COUNTERS = ['--miss-events=page-faults', '--instruction-event=task-clock'];

async function measure(
  name: string,
  wrapper: string[],
  processes: number,
  threads: number,
  { settleSeconds = SETTLE_SECONDS, seconds = SECONDS, variant = '' } = {},
) {
  const child = start([...wrapper, 'crowd', String(processes), String(threads), variant]);
  await setTimeout(1000 * settleSeconds);
  const before = usageOf(child.pid!, 'crowd');
  await setTimeout(1000 * seconds);
  const { cpuSeconds, mainSeconds, resident, proportional, descriptors } = usageOf(child.pid!, 'crowd');
  process.kill(childrenOf(child.pid!).find((pid) => readStat(pid)?.name === 'crowd')!);
  await once(child, 'exit');
  const percents = [cpuSeconds - before.cpuSeconds, mainSeconds - before.mainSeconds].map((used) =>
    ((100 * used) / seconds).toFixed(2),
  );
  return [
    name,
    `${processes} x ${threads}`,
    ...percents,
    resident.toFixed(0),
    proportional.toFixed(0),
    String(descriptors),
  ];
}

export async function supervision() {
  const rows = [
    ['', 'processes x threads', '% of a core', 'main threads', 'RSS MiB', 'PSS MiB', 'descriptors'],
  ];
  for (const threads of [1, 10]) {
    const withCounters = () => [...onTwoNodes(), ...underDino(...WITH_COUNTERS)];
    rows.push(
      await measure('dino, footprint', [...onTwoNodes(), ...underDino('--no-counters')], 256, threads),
      await measure('dino, counters', withCounters(), 256, threads),
      await measure('dino, counters, never calm', withCounters(), 256, threads, { variant: 'restless' }),
    );
  }
  rows.push(await measure('perf stat -I 1000', UNDER_PERF, 256, 10, { settleSeconds: 8, seconds: 20 }));
  rows.push(
    await measure('dino asleep', ['dino', 'run', '--quiet', '--'], 256, 1, {
      settleSeconds: 20,
      seconds: 30,
    }),
  );
  return rows;
}
