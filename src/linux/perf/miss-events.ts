// Which events count last-level cache misses. The generic `cache-misses` does so only on Intel: it is the L2
// on AMD and the L1 on Arm. The kernel does not check a raw event against the CPU, so no guess is made.
import { HARDWARE, NAMED_EVENTS, RAW, type PerfEvent } from '../../config/event-names.js';
import type { Pmu, Processor } from './processor.js';

/** Opened together, so that multiplexing cancels out of the ratio. The misses are added up. */
export interface EventGroup {
  readonly instructions: PerfEvent;
  readonly misses: readonly PerfEvent[];
}

/** One group for each kind of core. */
export interface EventChoice {
  readonly description: string;
  readonly groups: readonly EventGroup[];
}

function intel({ pmus }: Processor): EventChoice {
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

export function chooseMissEvents(processor: Processor): EventChoice | undefined {
  if (processor.vendor === 'GenuineIntel') return intel(processor);
  if (processor.vendor === 'AuthenticAMD') return amd(processor);
  const armPmus = processor.pmus.filter((pmu) => /^armv[89]/.test(pmu.name));
  return armPmus.length > 0 ? arm(armPmus) : undefined;
}
