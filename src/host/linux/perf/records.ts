// Decodes the records of a perf ring buffer. A perf.data file holds the same ones.

export const SAMPLE_FIELDS = {
  ip: 1 << 0,
  tid: 1 << 1,
  time: 1 << 2,
  address: 1 << 3,
  id: 1 << 6,
  cpu: 1 << 7,
  period: 1 << 8,
  streamId: 1 << 9,
  userRegisters: 1 << 12,
  userStack: 1 << 13,
  weight: 1 << 14,
  dataSource: 1 << 15,
  identifier: 1 << 16,
  pageSize: 1 << 22,
  weightStruct: 1 << 24,
};
type Field = keyof typeof SAMPLE_FIELDS;

// Eight bytes each, and not in the order of their bits.
const FIELD_ORDER: Field[] = [
  'identifier',
  'ip',
  'tid',
  'time',
  'address',
  'id',
  'streamId',
  'cpu',
  'period',
  'weight',
  'weightStruct',
  'dataSource',
];

const RECORD = { lost: 2, throttle: 5, sample: 9, lostSamples: 13 };
const HEADER_BYTES = 8;

export interface RawSample {
  readonly thread: number;
  /** Inexact above 2^53, where only the kernel's addresses are. */
  readonly address: number;
  readonly dataSource: bigint | undefined;
}

export interface Decoded {
  readonly samples: RawSample[];
  /** All that the kernel wrote, of which `samples` may be a part. */
  taken: number;
  /** Samples that the kernel dropped because the ring was full or the hardware lost them. */
  lost: number;
  /** Times that the kernel paused the event for firing too often. */
  throttles: number;
}

/** At most `limit`, evenly spaced. The newest alone would show only one corner of a sweep. */
export function thinOut<T>(items: T[], limit: number): T[] {
  if (items.length <= limit) return items;
  return Array.from(
    { length: limit },
    (_, index) => items[Math.ceil(((index + 1) * items.length) / limit) - 1]!,
  );
}

/** Decodes at most `limit` samples. Stops at a record that cannot be whole. */
export function decodeRecords(bytes: Buffer, sampleType: number, limit = Infinity): Decoded {
  const fields = FIELD_ORDER.filter((field) => sampleType & SAMPLE_FIELDS[field]);
  const offsetOf = (field: Field): number => HEADER_BYTES + 8 * fields.indexOf(field);
  const word = (at: number): number => bytes.readUInt32LE(at) + bytes.readUInt32LE(at + 4) * 2 ** 32;

  const starts: number[] = [];
  let [lost, throttles] = [0, 0];
  for (let at = 0, size; at + HEADER_BYTES <= bytes.length; at += size) {
    size = bytes.readUInt16LE(at + 6);
    if (size < HEADER_BYTES || at + size > bytes.length) break;
    const type = bytes.readUInt32LE(at);
    if (type === RECORD.sample && size >= HEADER_BYTES + 8 * fields.length) starts.push(at);
    else if (type === RECORD.lost && size >= 24) lost += word(at + 16);
    else if (type === RECORD.lostSamples && size >= 16) lost += word(at + 8);
    else if (type === RECORD.throttle) throttles++;
  }

  const [tid, address, dataSource] = [offsetOf('tid'), offsetOf('address'), offsetOf('dataSource')];
  const samples = thinOut(starts, limit).map((at) => ({
    // The process's id comes first.
    thread: bytes.readUInt32LE(at + tid + 4),
    address: sampleType & SAMPLE_FIELDS.address ? word(at + address) : 0,
    dataSource: sampleType & SAMPLE_FIELDS.dataSource ? bytes.readBigUInt64LE(at + dataSource) : undefined,
  }));
  return { samples, taken: starts.length, lost, throttles };
}

const DRAM_LEVELS = 0x380n;
// CXL, RAM and persistent memory.
const DRAM_LEVEL_NUMBERS = [0x9n, 0xdn, 0xen];

/** Skylake and later report remote DRAM only by level number, and IBS on older kernels only by level bits. */
export function isFromMemory(dataSource: bigint): boolean {
  return ((dataSource >> 5n) & DRAM_LEVELS) !== 0n || DRAM_LEVEL_NUMBERS.includes((dataSource >> 33n) & 0xfn);
}
