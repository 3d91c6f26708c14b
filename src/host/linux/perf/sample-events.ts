// The ways to sample the addresses that a thread uses, best first. Each is tried before it is believed.
import { NAMED_EVENTS } from '../../event-names.js';
import type { Attributes } from './open.js';
import type { Pmu, Processor } from './processor.js';
import { SAMPLE_FIELDS } from './records.js';

export type SourceName = 'pebs' | 'ibs' | 'spe' | 'registers' | 'page-faults';

export const HARDWARE_SOURCES: readonly SourceName[] = ['pebs', 'ibs', 'spe'];

export interface SampleEvent {
  readonly attributes: Attributes;
  /** Must be opened first, as the leader of its group. */
  readonly leader?: Attributes;
  /** Whether each sample costs the job an interrupt, and so is held to the budget. */
  readonly interrupts?: boolean;
  /** SPE writes packets of its own to a second buffer. */
  readonly writesPackets?: boolean;
}

export interface SampleSource {
  readonly name: SourceName;
  /** One for each kind of core. */
  readonly events: readonly SampleEvent[];
  readonly perCpu?: boolean;
  /** The highest perf_event_paranoid that allows it. */
  readonly paranoia: number;
}

const ADDRESSES = SAMPLE_FIELDS.tid | SAMPLE_FIELDS.address;
// For events that also sample cache hits, which are then dropped.
const ADDRESSES_WITH_LEVEL = ADDRESSES | SAMPLE_FIELDS.dataSource;

// Xeons from Haswell to Granite Rapids, whose "load missed L3" event carries an address.
const L3_MISS_MODELS = [0x3f, 0x4f, 0x55, 0x56, 0x6a, 0x6c, 0x8f, 0xad, 0xae, 0xcf];
// Those whose only kind of core is an E-core.
const ATOM_MODELS = [0xaf, 0xb6, 0xbe, 0xdd];

function pebsEvent({ type, name, events }: Pmu, { family, model }: Processor): SampleEvent | undefined {
  // A precision of 3 needs a counter that these events cannot use on Sapphire Rapids.
  const precise = { type, preciseIp: 2 };
  if (family === 6 && L3_MISS_MODELS.includes(model)) {
    return {
      attributes: { ...precise, config: 0x20d1n, samplePeriod: 20011, sampleType: ADDRESSES },
      interrupts: true,
    };
  }
  if (!events.includes('mem-loads')) return undefined;
  const isAtom = name === 'cpu' ? ATOM_MODELS.includes(model) : name !== 'cpu_core';
  return {
    attributes: {
      ...precise,
      config: isAtom ? 0x5d0n : 0x1cdn,
      config1: 64n,
      samplePeriod: 10009,
      sampleType: ADDRESSES_WITH_LEVEL,
    },
    interrupts: true,
    leader: events.includes('mem-loads-aux') ? { type, config: 0x8203n } : undefined,
  };
}

function pebs(processor: Processor): SampleSource[] {
  if (processor.vendor !== 'GenuineIntel') return [];
  const events = processor.pmus
    .filter(({ name }) => name.startsWith('cpu'))
    .flatMap((pmu) => pebsEvent(pmu, processor) ?? []);
  return events.length > 0 ? [{ name: 'pebs', events, paranoia: 2 }] : [];
}

const IBS_L3_MISS_ONLY = 1n << 16n;

function ibs({ pmus }: Processor): SampleSource[] {
  const pmu = pmus.find(({ name }) => name === 'ibs_op');
  if (!pmu) return [];
  const config = pmu.formats.includes('l3missonly') ? IBS_L3_MISS_ONLY : 0n;
  // The period must be a multiple of 16. Nearly every sample is not a miss, and each costs the job an interrupt.
  const attributes = {
    type: pmu.type,
    config,
    samplePeriod: config ? 400_000 : 1_000_000,
    sampleType: ADDRESSES_WITH_LEVEL,
  };
  if (pmu.formats.includes('swfilt'))
    return [
      {
        name: 'ibs',
        events: [{ attributes: { ...attributes, config2: 1n }, interrupts: true }],
        paranoia: 2,
      },
    ];
  const events = [{ attributes: { ...attributes, includeKernel: true }, interrupts: true }];
  // Before Linux 6.2 it cannot follow a thread. Before 6.1 it opens but gives no address, and is soon replaced.
  return [
    { name: 'ibs', events, paranoia: 1 },
    { name: 'ibs', events, paranoia: 0, perCpu: true },
  ];
}

const SPE_JITTER_LOADS_STORES = (1n << 16n) | (1n << 33n) | (1n << 34n);
// The kernel cannot filter on last-level misses, so the decoder does.
const SPE_RETIRED_L1_REFILL = (1n << 1n) | (1n << 3n);

function spe({ pmus }: Processor): SampleSource[] {
  const events = pmus
    .filter(({ name }) => name.startsWith('arm_spe'))
    .map(({ type }) => ({
      attributes: {
        type,
        config: SPE_JITTER_LOADS_STORES,
        config1: SPE_RETIRED_L1_REFILL,
        samplePeriod: 65536,
        sampleType: SAMPLE_FIELDS.tid,
        disabled: true,
      },
      writesPackets: true,
    }));
  return events.length > 0 ? [{ name: 'spe', events, paranoia: 2 }] : [];
}

/** In nanoseconds of run time. It is prime, so as not to keep step with the kernel's tick or a program's own. */
export const CLOCK: Attributes = { ...NAMED_EVENTS['cpu-clock'], samplePeriod: 999_983 };

// register-sampler.ts uses it. This is enough to try it: both processors have a first register.
const REGISTERS: SampleSource = {
  name: 'registers',
  events: [{ attributes: { ...CLOCK, sampleType: SAMPLE_FIELDS.userRegisters, sampleRegisters: 1n } }],
  paranoia: 2,
};

// Every fault: with huge pages, the kernel's balancing causes only one for each 2 MiB.
const PAGE_FAULTS: SampleSource = {
  name: 'page-faults',
  events: [{ attributes: { ...NAMED_EVENTS['page-faults'], samplePeriod: 1, sampleType: ADDRESSES } }],
  paranoia: 2,
};

export function sampleSources(processor: Processor): SampleSource[] {
  return [...pebs(processor), ...ibs(processor), ...spe(processor), REGISTERS, PAGE_FAULTS];
}
