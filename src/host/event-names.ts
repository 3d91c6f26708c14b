export interface PerfEvent {
  readonly type: number;
  /** AMD's event numbers reach past bit 32. */
  readonly config: bigint;
  readonly config1?: bigint;
}

export const HARDWARE = 0;
const SOFTWARE = 1;
const HARDWARE_CACHE = 3;
export const RAW = 4;

/** Spelled as `perf list` spells them. */
export const NAMED_EVENTS = {
  cycles: { type: HARDWARE, config: 0n },
  instructions: { type: HARDWARE, config: 1n },
  'cache-misses': { type: HARDWARE, config: 3n },
  'LLC-load-misses': { type: HARDWARE_CACHE, config: 0x10002n },
  'LLC-store-misses': { type: HARDWARE_CACHE, config: 0x10102n },
  'cpu-clock': { type: SOFTWARE, config: 0n },
  'task-clock': { type: SOFTWARE, config: 1n },
  'page-faults': { type: SOFTWARE, config: 2n },
  'minor-faults': { type: SOFTWARE, config: 5n },
  'major-faults': { type: SOFTWARE, config: 6n },
} satisfies Record<string, PerfEvent>;

/** Reads a name, perf's raw form `r412e`, or `TYPE:CONFIG`. */
export function parseEvent(text: string): PerfEvent | undefined {
  if (Object.hasOwn(NAMED_EVENTS, text)) return NAMED_EVENTS[text as keyof typeof NAMED_EVENTS];
  const raw = /^r(?:0x)?([\da-f]{1,16})$/i.exec(text);
  if (raw) return { type: RAW, config: BigInt(`0x${raw[1]}`) };
  const pair = /^(\d{1,9}):(0x[\da-f]{1,16}|\d{1,19})$/i.exec(text);
  return pair ? { type: Number(pair[1]), config: BigInt(pair[2]!) } : undefined;
}

/** The values of `--address-source`. */
export const ADDRESS_SOURCES = ['auto', 'pebs', 'ibs', 'spe', 'registers', 'page-faults', 'off'] as const;
