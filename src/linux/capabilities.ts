// Tries, on dino's own process, each thing that supervision needs.
import type { Settings } from '../config/options.js';
import { SAMPLES_PER_TURN } from '../host/memory.js';
import { formatList } from '../topology/cpu-set.js';
import { describeMachine } from '../topology/machine.js';
import { count, MIB } from '../util/units.js';
import { readAllocation } from './allocation.js';
import { hasDefaultPolicy, isBalancingOn } from './balancing.js';
import { addressOf } from './ffi.js';
import { readText } from './files.js';
import { whyThreadsCannotMove } from './host.js';
import { LinuxMemory, whyPagesCannotMove } from './memory.js';
import { chooseSampler } from './perf/choose-sampler.js';
import { CounterSet } from './perf/counter-set.js';
import { chooseEvents, whyNoCounters } from './perf/counters.js';
import { PerfRegisterSampler } from './perf/register-sampler.js';
import { SampleStream } from './perf/sample-stream.js';
import type { Obstacle } from './remedies.js';
import { readTopology } from './sysfs.js';

export interface Finding {
  /** `limited` works, and could work better. */
  readonly status: 'ok' | 'limited' | 'unavailable';
  readonly detail: string;
  readonly remedy?: string;
  /** Of address samples. */
  readonly source?: string;
}

const ok = (detail: string): Finding => ({ status: 'ok', detail });
const unavailable = ({ cause, remedy }: Obstacle): Finding => ({
  status: 'unavailable',
  detail: cause,
  remedy,
});
const SELF = { id: process.pid, name: 'dino', program: 'node', parentId: undefined };
const ownMemory = (): LinuxMemory =>
  new LinuxMemory(
    () => true,
    () => undefined,
  );

/** Causes page faults and cache misses. */
function stir(): void {
  const bytes = new Uint8Array(128 * MIB).fill(1);
  for (let step = 0, at = 0; step < 2e6; step++) at = (at * 5 + 4099 * bytes[at]!) % bytes.length;
}

function cpuset(): Finding {
  const [topology, allocation] = [readTopology(), readAllocation(process.pid)];
  const { domains, domainOfCpu } = describeMachine(topology, allocation);
  const detail = `CPUs ${formatList(domainOfCpu.keys())} in ${count(domains.length, 'domain')}`;
  if (domains.length > 1) return ok(detail);
  const remedy =
    describeMachine(topology).domains.length > 1
      ? 'ask for CPUs of several domains, as with: sbatch --exclusive'
      : undefined;
  return { status: 'limited', detail: `${detail}, so there is nowhere to spread threads`, remedy };
}

function threads(): Finding {
  const missing = ['children', 'schedstat'].find(
    (file) => readText(`/proc/thread-self/${file}`) === undefined,
  );
  if (!missing) return ok("a job's descendants and their run times can be read");
  const option = missing === 'children' ? 'CONFIG_PROC_CHILDREN' : 'CONFIG_SCHED_INFO';
  return unavailable({
    cause: `/proc/PID/task/TID/${missing} is missing`,
    remedy: `use a kernel with ${option}`,
  });
}

function counters(settings: Settings): Finding {
  if (!settings.counters) return unavailable({ cause: 'they are turned off', remedy: 'use --counters' });
  const choice = chooseEvents(settings);
  const obstacle = whyNoCounters(choice);
  if (obstacle) return unavailable(obstacle);
  const set = new CounterSet(choice!.groups, 0);
  stir();
  const { instructions, misses } = set.read();
  set.close();
  if (instructions > 0 && misses > 0) return ok(`${choice!.description} counted ${misses}`);
  return unavailable({
    cause: `${choice!.description} opens but counts nothing`,
    remedy: 'name another event with --miss-events',
  });
}

async function footprint(): Promise<Finding> {
  const memory = ownMemory();
  const cleared = await memory.clearReferenced(SELF);
  stir();
  const works = cleared && (await memory.mappings(SELF))?.some((mapping) => mapping.referencedBytes > 0);
  return works
    ? ok('referenced bits can be cleared and read')
    : unavailable({ cause: 'clear_refs or smaps does not work here' });
}

/** Samples a loop that reads one array at random. Most addresses must lie in that. */
function registers(whyNoBetter: Obstacle | undefined): Finding {
  const bytes = new Uint8Array(256 * MIB).fill(1);
  const start = Number(addressOf(bytes));
  const read = (from: number): number => {
    let at = from;
    for (let step = 0; step < 1e5; step++) at = (Math.imul(at, 1_664_525) + bytes[at]!) & (bytes.length - 1);
    return at;
  };
  let at = 0;
  // Until it has been compiled.
  for (let round = 0; round < 10; round++) at = read(at);
  const turn = new PerfRegisterSampler().begin(
    { id: SELF.id, process: SELF, demandSeconds: 0, runSeconds: 0 },
    'clock',
  );
  if (!turn) return unavailable({ cause: 'registers cannot be sampled' });
  for (const end = performance.now() + 3000; turn.count() < SAMPLES_PER_TURN && performance.now() < end;)
    at = read(at);
  const [taken, samples] = [turn.count(), turn.samples()];
  turn.close();
  const inside = samples.filter(
    ({ address = 0 }) => start <= address && address < start + bytes.length,
  ).length;
  const detail = `registers gave an address in the right array for ${inside} of ${count(taken, 'sample')}`;
  if (inside <= taken / 2) return unavailable({ cause: detail });
  return whyNoBetter?.remedy ? { status: 'limited', detail, remedy: whyNoBetter.remedy } : ok(detail);
}

function sampling(settings: Settings): Finding {
  const { source, obstacle } = chooseSampler(
    settings.addressSource,
    isBalancingOn() && settings.kernelBalancing && hasDefaultPolicy(),
  );
  if (!source) return unavailable(obstacle!);
  if (source.name === 'registers') return { ...registers(obstacle), source: source.name };
  if (source.perCpu) return ok(`${source.name}, for each CPU`);
  const streams = source.events.map((event) => new SampleStream(event, { thread: 0 }, 8));
  stir();
  const samples = streams.flatMap((stream) => stream.read(1000).samples).length;
  for (const stream of streams) stream.close();
  if (samples === 0) return unavailable({ cause: `${source.name} opens but gives no addresses` });
  const detail = `${source.name} gave ${count(samples, 'address', 'addresses')}`;
  return source.name === 'page-faults' ? { status: 'limited', detail, remedy: obstacle?.remedy } : ok(detail);
}

function affinity(): Finding {
  const obstacle = whyThreadsCannotMove();
  return obstacle ? unavailable(obstacle) : ok('a CPU mask was set');
}

async function movePages(): Promise<Finding> {
  const obstacle = whyPagesCannotMove();
  if (obstacle) return unavailable(obstacle);
  const [memory, bytes] = [ownMemory(), new Uint8Array(MIB).fill(1)];
  const page = [Number(addressOf(bytes)) + bytes.length / 2];
  const nodeOfPage = (): number => (memory.locate(SELF, page) as Int32Array)[0] ?? -1;
  const from = nodeOfPage();
  const to = [...describeMachine(readTopology(), readAllocation(process.pid)).movableNodes].find(
    (node) => node !== from,
  );
  if (to === undefined) return ok('it is allowed, and there is no second node to move a page to');
  await memory.move(SELF, page, to);
  // The last use of `bytes` keeps it alive until here.
  const hasMoved = nodeOfPage() === to && bytes[0] === 1;
  return hasMoved
    ? ok(`a page moved from node ${from} to node ${to}`)
    : unavailable({ cause: `a page would not move to node ${to}` });
}

function balancing(settings: Settings): Finding {
  if (!isBalancingOn()) {
    const isNeeded = readTopology().nodes.length > 1 && !chooseSampler(settings.addressSource, false).source;
    return {
      status: isNeeded ? 'limited' : 'ok',
      detail: 'off',
      remedy: isNeeded
        ? 'without address samples, a process that spans nodes needs it: sudo sysctl kernel.numa_balancing=1'
        : undefined,
    };
  }
  if (!hasDefaultPolicy()) return ok('on, but not under the memory policy that dino was started with');
  return ok(settings.kernelBalancing ? 'on, and left on for jobs' : 'on, and jobs are exempted from it');
}

export const CAPABILITIES = {
  cpuset,
  threads,
  counters,
  footprint,
  sampling,
  affinity,
  movePages,
  balancing,
};
export type Findings = Record<keyof typeof CAPABILITIES, Finding>;
