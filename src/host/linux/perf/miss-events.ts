// Which events count last-level cache misses. The generic `cache-misses` does so only on Intel: it is the L2
// on AMD and the L1 on Arm. The kernel does not check a raw event against the CPU, so no guess is made.
import { HARDWARE, NAMED_EVENTS, RAW, type PerfEvent } from '../../event-names.js';
import type { Pmu, Processor } from './processor.js';

/** Opened together, so that multiplexing cancels out of the ratio. The misses are added up. */
export interface EventGroup {
  readonly instructions: PerfEvent;
  /** One that `isExcess` counts what the others count twice, and is taken off. */
  readonly misses: readonly (PerfEvent & { readonly isExcess?: boolean })[];
}

/** One group for each kind of core. */
export interface EventChoice {
  readonly description: string;
  readonly groups: readonly EventGroup[];
  /** For where these cannot be opened, as in a virtual machine that has only the usual events. */
  readonly otherwise?: EventChoice;
}

/**
 * From Ice Lake, the usual event leaves out the prefetches that go only as far as the L3. An offcore event counts those.
 * These are its codes on Ice Lake, and on Sapphire and Emerald Rapids. Intel lists none for later Xeons.
 */
const OFFCORE_EVENTS: Record<number, bigint | undefined> = {
  0x6a: 0x1b7n,
  0x6c: 0x1b7n,
  0x8f: 0x12an,
  0xcf: 0x12an,
};
const L3_PREFETCHES_THAT_MISS = 0x94002380n;

function intel(processor: Processor): EventChoice {
  const otherwise = anyIntel(processor);
  const config = processor.family === 6 ? OFFCORE_EVENTS[processor.model] : undefined;
  if (config === undefined) return otherwise;
  const prefetches = { type: RAW, config, config1: L3_PREFETCHES_THAT_MISS };
  const groups = otherwise.groups.map((group) => ({ ...group, misses: [...group.misses, prefetches] }));
  return { description: `${otherwise.description} + OCR.HWPF_L3.L3_MISS`, groups, otherwise };
}

function anyIntel({ pmus }: Processor): EventChoice {
  const hybrid = pmus.filter((pmu) => /^cpu_(core|atom|lowpower)$/.test(pmu.name));
  const on = (pmuType: number, { config }: PerfEvent): PerfEvent => ({
    type: HARDWARE,
    config: (BigInt(pmuType) << 32n) | config,
  });
  return {
    description: 'LONGEST_LAT_CACHE.MISS',
    groups: (hybrid.length > 0 ? hybrid.map((pmu) => pmu.type) : [0]).map((type) => ({
      instructions: on(type, NAMED_EVENTS.instructions),
      misses: [on(type, NAMED_EVENTS['cache-misses'])],
    })),
  };
}

/**
 * Fills from DRAM. Before Zen 5 the L2 prefetcher's (0x72) are counted apart from the L1's. The sums follow from the
 * events' descriptions, and have not been checked against a memory controller's count.
 */
function zenEvents({ family, model }: Processor): [name: string, configs: bigint[]] | undefined {
  if (family === 0x17 && model < 0x30) return ['Zen 1', [0x4843n, 0x485an, 0x3f72n]];
  if (family === 0x17) return ['Zen 2', [0x4843n, 0x485an, 0x1f72n]];
  if (family === 0x19) return ['Zen 3 and 4', [0x4844n, 0x1f72n]];
  if (family === 0x1a) return ['Zen 5', [0x100004865n]];
  return undefined;
}

function amd(processor: Processor): EventChoice | undefined {
  const events = zenEvents(processor);
  if (!events) return undefined;
  const misses = events[1].map((config) => ({ type: RAW, config }));
  return {
    description: `${events[0]} fills from DRAM`,
    groups: [{ instructions: NAMED_EVENTS.instructions, misses }],
  };
}

const ARM_INSTRUCTIONS = 0x08n;
const ARM_MISSES = { ll_cache_miss_rd: 0x37n, l3d_cache_refill: 0x2an, l2d_cache_refill: 0x17n };

function arm(pmus: readonly Pmu[]): EventChoice | undefined {
  const best = Object.entries(ARM_MISSES).find(([name]) => pmus.every((pmu) => pmu.events.includes(name)));
  return (
    best && {
      description: best[0],
      groups: pmus.map(({ type }) => ({
        instructions: { type, config: ARM_INSTRUCTIONS },
        misses: [{ type, config: best[1] }],
      })),
    }
  );
}

/** Fujitsu's number, and the part's. */
const A64FX = { family: 0x46, model: 0x001 };

/** Its refills also count each request that meets another for the same line: a load a prefetch, or a prefetch a load. */
function a64fx(pmus: readonly Pmu[]): EventChoice {
  return {
    description: 'L2D_CACHE_REFILL - L2D_SWAP_DM - L2D_CACHE_MIBMCH_PRF',
    groups: pmus.map(({ type }) => ({
      instructions: { type, config: ARM_INSTRUCTIONS },
      misses: [
        { type, config: ARM_MISSES.l2d_cache_refill },
        ...[0x325n, 0x326n].map((config) => ({ type, config, isExcess: true })),
      ],
    })),
    otherwise: arm(pmus),
  };
}

export function chooseMissEvents(processor: Processor): EventChoice | undefined {
  if (processor.vendor === 'GenuineIntel') return intel(processor);
  if (processor.vendor === 'AuthenticAMD') return amd(processor);
  const armPmus = processor.pmus.filter((pmu) => /^armv[89]/.test(pmu.name));
  if (armPmus.length === 0) return undefined;
  return processor.family === A64FX.family && processor.model === A64FX.model ? a64fx(armPmus) : arm(armPmus);
}
