import { ascending, getOrAdd } from '../../util/collections.js';

/** A set of CPUs of any size, one bit each. Equal sets are `===`. */
export type CpuMask = bigint;

export function toMask(cpus: Iterable<number>): CpuMask {
  let mask = 0n;
  for (const cpu of cpus) mask |= 1n << BigInt(cpu);
  return mask;
}

export function fromMask(mask: CpuMask): number[] {
  const bits = mask.toString(2);
  const cpus: number[] = [];
  for (let cpu = 0; cpu < bits.length; cpu++) if (bits[bits.length - 1 - cpu] === '1') cpus.push(cpu);
  return cpus;
}

const MAX_ID = 1 << 16;

/** Reads the kernel's list form, such as `0-3,8`. Returns undefined if it is not one. */
export function parseList(text: string): number[] | undefined {
  const ids: number[] = [];
  for (const part of text === '' ? [] : text.split(',')) {
    const range = /^(\d+)(?:-(\d+))?$/.exec(part);
    if (!range) return undefined;
    const last = Number(range[2] ?? range[1]);
    if (last > MAX_ID) return undefined;
    for (let id = Number(range[1]); id <= last; id++) ids.push(id);
  }
  return ids;
}

/** Reads the kernel's bitmap form, such as `00000000,000000ff`. Returns undefined if it is not one. */
export function parseBitmap(text: string): number[] | undefined {
  if (!/^[\da-f]+(,[\da-f]+)*$/i.test(text)) return undefined;
  const words = text.split(',').map((word) => word.padStart(8, '0'));
  return fromMask(BigInt(`0x${words.join('')}`));
}

/** Writes a set of ids in the kernel's list form. */
export function formatList(ids: Iterable<number>): string {
  const ranges: [number, number][] = [];
  for (const id of [...new Set(ids)].sort(ascending)) {
    const last = ranges.at(-1);
    if (last?.[1] === id - 1) last[1] = id;
    else ranges.push([id, id]);
  }
  return ranges.map(([first, last]) => (first === last ? `${first}` : `${first}-${last}`)).join(',');
}

export const hasCpu = (mask: CpuMask, cpu: number): boolean => ((mask >> BigInt(cpu)) & 1n) === 1n;

export const liesWithin = (mask: CpuMask, outer: CpuMask): boolean => (mask & outer) === mask;

const counts = new Map<CpuMask, number>();

/** A job has few masks, and each is counted in every interval. */
export function countCpus(mask: CpuMask): number {
  if (counts.size > 4096) counts.clear();
  return getOrAdd(counts, mask, () => fromMask(mask).length);
}
