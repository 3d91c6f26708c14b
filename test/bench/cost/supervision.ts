import { once } from 'node:events';
import { closeSync, openSync, readFileSync, readSync } from 'node:fs';
import { setTimeout } from 'node:timers/promises';
import { childrenOf } from '../../../src/host/linux/children.js';
import { readStat } from '../../../src/host/linux/procfs.js';
import { median } from '../../../src/util/collections.js';
import { onTwoNodes } from '../../support/two-nodes.js';
import { cwd, start, UNDER_PERF, underDino, usageOf } from './tools.js';

const FROM_SECOND = 5;
// The poll is measured over the second half, when the job has been placed.
const HALF_SECONDS = 30;
const MOST_SECONDS_TO_ACT = 30;

// Software events go through the same calls as hardware counters.
const WITH_COUNTERS = [
  '--miss-events=page-faults',
  '--instruction-event=task-clock',
  '--devil-threshold=0.01',
];

/** The least that a poll could cost: three files of each process, read once a second from open descriptors. */
async function floorMilliseconds(pids: number[], seconds: number) {
  const files = pids.flatMap((pid) =>
    ['schedstat', 'statm', 'stat'].map((name) => openSync(`/proc/${pid}/${name}`, 'r')),
  );
  const [buffer, times] = [Buffer.alloc(1024), [] as number[]];
  for (const end = performance.now() + 1000 * seconds; performance.now() < end; await setTimeout(1000)) {
    const before = process.cpuUsage();
    for (const file of files) readSync(file, buffer, 0, buffer.length, 0);
    const { user, system } = process.cpuUsage(before);
    times.push((user + system) / 1000);
  }
  files.forEach((file) => closeSync(file));
  return median(times);
}

/** From the change to the first move of a thread that it has made a devil. */
async function secondsToAct(job: number, recording: string) {
  const known = readFileSync(recording, 'utf8').length;
  const began = performance.now();
  const seconds = () => (performance.now() - began) / 1000;
  process.kill(job, 'SIGUSR1');
  for (; seconds() < MOST_SECONDS_TO_ACT; await setTimeout(100))
    if (/"type":"pin".*"class":"devil"/.test(readFileSync(recording, 'utf8').slice(known)))
      return seconds().toFixed(1);
  return 'never';
}

async function measure(
  name: string,
  wrapper: string[],
  processes: number,
  threads: number,
  ...variants: string[]
) {
  const child = start([...wrapper, 'crowd', String(processes), String(threads), ...variants]);
  const findJob = () => childrenOf(child.pid!).find((pid) => readStat(pid)?.name === 'crowd');
  while (!findJob()) await setTimeout(20);
  const job = findJob()!;
  await setTimeout(1000 * FROM_SECOND);
  const usage = () => ({ ...usageOf(child.pid!, 'crowd'), at: performance.now() / 1000 });
  const first = usage();
  await setTimeout(1000 * HALF_SECONDS);
  const middle = usage();
  const floor = await floorMilliseconds(childrenOf(job).slice(0, processes), HALF_SECONDS);
  const last = usage();
  const recording = wrapper.find((word) => word.startsWith('--record='))?.replace('--record=', `${cwd}/`);
  const reaction = wrapper.includes(WITH_COUNTERS[0]!) ? await secondsToAct(job, recording!) : '-';
  process.kill(job);
  await once(child, 'exit');
  return [
    name,
    `${processes} x ${threads}`,
    ((100 * (last.cpuSeconds - first.cpuSeconds)) / (last.at - first.at)).toFixed(2),
    ((1000 * (last.mainSeconds - middle.mainSeconds)) / (last.at - middle.at)).toFixed(1),
    floor.toFixed(1),
    reaction,
    last.resident.toFixed(0),
    last.proportional.toFixed(0),
    String(last.descriptors),
  ];
}

export async function supervision() {
  const withCounters = () => [...onTwoNodes(cwd), ...underDino(...WITH_COUNTERS)];
  const withFootprints = () => [...onTwoNodes(cwd), ...underDino('--no-counters', '--address-source=off')];
  const withRegisters = () => [
    ...onTwoNodes(cwd),
    ...underDino('--no-counters', '--address-source=registers'),
  ];
  const rows = [
    () => measure('dino, counters', withCounters(), 256, 1),
    () => measure('dino, counters, restless', withCounters(), 256, 1, 'restless'),
    () => measure('dino, footprint', withFootprints(), 256, 1),
    () => measure('dino, footprint, 16 MiB each', withFootprints(), 256, 1, 'large'),
    () => measure('dino, counters', withCounters(), 256, 10),
    () => measure('dino, footprint', withFootprints(), 256, 10),
    () => measure('dino, registers, 16 MiB each', withRegisters(), 256, 1, 'large'),
    () => measure('dino, registers', withRegisters(), 256, 10),
    () => measure('perf stat -I 1000', UNDER_PERF, 256, 10),
    () => measure('dino asleep', ['dino', 'run', '--quiet', '--'], 256, 1),
  ];
  const table = [
    [
      '',
      'processes x threads',
      '% of a core',
      'poll, ms',
      'floor, ms',
      'acts after, s',
      'RSS MiB',
      'PSS MiB',
      'descriptors',
    ],
  ];
  for (const row of process.env.ROWS?.split(',').map(Number) ?? rows.keys()) table.push(await rows[row]!());
  return table;
}
