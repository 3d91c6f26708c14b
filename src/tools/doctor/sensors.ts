// A sensor is trusted only once it has read the known loops rightly.
import { farShareOf, sparseSamples } from '../../core/memory/far-share.js';
import type { Settings } from '../../core/settings/options.js';
import { DEVIL_FAR_SHARE } from '../../core/tunables.js';
import { readAllocation } from '../../host/linux/allocation.js';
import { hasDefaultPolicy, isBalancingOn } from '../../host/linux/balancing.js';
import { addressOfBuffer } from '../../host/linux/memory.js';
import { candidateSources, whyNotOpen } from '../../host/linux/perf/choose-sampler.js';
import { CounterSet } from '../../host/linux/perf/counter-set.js';
import { chooseEvents, whyNoCounters } from '../../host/linux/perf/counters.js';
import { PerfRegisterSampler } from '../../host/linux/perf/register-sampler.js';
import type { SampleSource } from '../../host/linux/perf/sample-events.js';
import { PerfSampler } from '../../host/linux/perf/sampler.js';
import { readTopology } from '../../host/linux/sysfs.js';
import { SAMPLES_PER_BURST } from '../../host/memory.js';
import { describeMachine, type Machine } from '../../host/topology/machine.js';
import { count, formatPercent, MIB } from '../../util/units.js';
import { SELF, unavailable, type Finding } from './finding.js';
import { judgeReadings, KnownLoops, LOOP_NAMES, type LoopName } from './known-loops.js';

const THIS_THREAD = { id: SELF.id, process: SELF, demandSeconds: 0, runSeconds: 0 };
const PATIENCE_MS = 8000;
const COUNTING_MS = 100;
const MOST_SAMPLING_MS = 2000;
const ENOUGH_ADDRESSES = 20;
/** The rest are the runtime's own. */
const LEAST_SHARE_INSIDE = 0.5;

const thisMachine = (): Machine => describeMachine(readTopology(), readAllocation(process.pid));
const forEachLoop = (read: (name: LoopName) => number): Record<LoopName, number> =>
  Object.fromEntries(LOOP_NAMES.map((name) => [name, read(name)])) as Record<LoopName, number>;

/** The loops are what they are meant to be only once Node has compiled them, which on a slow machine takes seconds. */
function patiently(prove: () => Finding): Finding {
  const end = performance.now() + PATIENCE_MS;
  for (;;) {
    const finding = prove();
    if (finding.status === 'ok' || !finding.readings || performance.now() > end) return finding;
  }
}

export const counters = (settings: Settings): Finding => patiently(() => proveCounters(settings));

function proveCounters(settings: Settings): Finding {
  if (!settings.counters) return unavailable({ cause: 'they are turned off', remedy: 'use --counters' });
  const choice = chooseEvents(settings);
  const obstacle = whyNoCounters(choice);
  if (obstacle) return unavailable(obstacle);
  const [loops, set] = [new KnownLoops(), new CounterSet(choice!.groups, 0)];
  // A member that joins a running group may count only from the thread's next wake-up.
  Atomics.wait(new Int32Array(new SharedArrayBuffer(4)), 0, 0, 1);
  const readings = forEachLoop((name) => {
    set.read();
    loops.run(name, COUNTING_MS);
    const { instructions, misses } = set.read();
    return (1000 * misses) / instructions || 0;
  });
  set.close();
  const remedy = 'name other events with --miss-events, or use --no-counters';
  if (LOOP_NAMES.every((name) => readings[name] === 0))
    return { ...unavailable({ cause: `${choice!.description} opens but counts nothing`, remedy }), readings };
  const { isRight, text } = judgeReadings(readings, settings.devilThreshold, (misses) => misses.toFixed(1));
  const detail = `${choice!.description} read ${text}`;
  return isRight ? { status: 'ok', detail, readings } : { status: 'limited', detail, remedy, readings };
}

function judgeAddresses(
  name: string,
  addresses: readonly number[],
  isInside: (address: number) => boolean,
): Finding {
  const inside = addresses.filter(isInside).length;
  if (addresses.length === 0) return unavailable({ cause: `${name} opens but gives no addresses` });
  const detail = `${name} put ${inside} of ${count(addresses.length, 'address', 'addresses')} in the right array`;
  return { status: inside > LEAST_SHARE_INSIDE * addresses.length ? 'ok' : 'unavailable', detail };
}

function proveRegisters(): Finding {
  const [loops, sampler, { cacheShareBytes }] = [new KnownLoops(), new PerfRegisterSampler(), thisMachine()];
  const addresses: number[] = [];
  const readings = forEachLoop((name) => {
    const burst = sampler.begin(THIS_THREAD, 'clock');
    if (burst) loops.run(name, MOST_SAMPLING_MS, () => burst.count() >= SAMPLES_PER_BURST);
    const samples = burst?.samples() ?? [];
    burst?.close();
    // The addresses that a run would act on. The others are mostly the runtime's stack.
    const sparse = sparseSamples(samples, cacheShareBytes);
    if (name !== 'spin') addresses.push(...sparse.map((place) => samples[place]!.address!));
    return farShareOf(samples, sparse);
  });
  const { status, detail } = judgeAddresses('registers', addresses, (address) => loops.holds(address));
  const { isRight, text } = judgeReadings(readings, DEVIL_FAR_SHARE, formatPercent);
  return {
    status: status === 'ok' && !isRight ? 'limited' : status,
    detail: `${detail}; beyond the cache: ${text}`,
    readings,
  };
}

/** Through the sampler that a run uses, so that its budget and its filter of other threads are tried too. */
function proveStream(source: SampleSource): Finding {
  const [sampler, loops] = [new PerfSampler(source), new KnownLoops()];
  sampler.watch([THIS_THREAD], [...thisMachine().domainOfCpu.keys()]);
  const addresses: number[] = [];
  const drain = (): number => addresses.push(...sampler.drain().map(({ address }) => address));
  // A page faults only when it is first touched.
  const fresh = sampler.isPrecise ? undefined : new Uint8Array(128 * MIB).fill(1);
  if (fresh) drain();
  else loops.run('chase', MOST_SAMPLING_MS, () => drain() >= ENOUGH_ADDRESSES);
  sampler.watch([], []);
  const isFresh = (address: number): boolean =>
    Math.floor((address - addressOfBuffer(fresh!)) / fresh!.length) === 0;
  return judgeAddresses(source.name, addresses, fresh ? isFresh : (address) => loops.holds(address));
}

export function sampling(settings: Settings): Finding {
  const kernelBalances = isBalancingOn() && settings.kernelBalancing && hasDefaultPolicy();
  const { sources: candidates, otherwise } = candidateSources(settings, kernelBalances);
  const sources = candidates.map((source): Finding => {
    const obstacle = whyNotOpen(source);
    if (obstacle) return { ...unavailable(obstacle), source: source.name };
    return {
      ...(source.name === 'registers' ? patiently(proveRegisters) : proveStream(source)),
      source: source.name,
    };
  });
  const best = sources.findIndex(({ status }) => status !== 'unavailable');
  // The first remedy asks for the least privilege that gives the best source.
  const hindered = sources.slice(0, best < 0 ? undefined : best).find(({ remedy }) => remedy);
  if (best < 0) return { ...(hindered ?? sources[0] ?? unavailable(otherwise)), source: undefined, sources };
  const chosen = sources[best]!;
  const isLimited = hindered !== undefined || chosen.source === 'page-faults';
  return { ...chosen, status: isLimited ? 'limited' : chosen.status, remedy: hindered?.remedy, sources };
}
