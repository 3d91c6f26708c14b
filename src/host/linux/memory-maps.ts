import type { Mapping, Range, Residence } from '../memory.js';

const HEADER = /^([\da-f]+)-([\da-f]+) (\S{4}) /gm;

function bytesOf(block: string, name: string): number {
  const at = block.indexOf(`\n${name}:`);
  return at < 0 ? 0 : parseInt(block.substring(at + name.length + 2, at + name.length + 32)) * 1024;
}

/** An executable stack or heap, as Fortran's trampolines ask for, is still data. */
const isCode = (permissions: string): boolean => /^.-xp$/.test(permissions);

/** Where the last record of a piece of smaps begins, which may be cut off. */
export const endOfWholeSmaps = (text: string): number =>
  text.lastIndexOf('\n', text.lastIndexOf('\nSize:') - 1) + 1;

/** Reads /proc/PID/smaps. `knownBytes` is by start: what a mapping has there beyond smaps counts as huge pages. */
export function parseSmaps(
  text: string,
  knownBytes?: ReadonlyMap<number, number>,
): (Mapping & { isCode: boolean })[] {
  const headers = [...text.matchAll(HEADER)];
  return headers.flatMap((header, index) => {
    const block = text.slice(header.index, headers[index + 1]?.index);
    const hugetlbBytes = bytesOf(block, 'Private_Hugetlb') + bytesOf(block, 'Shared_Hugetlb');
    const [start, shownBytes] = [parseInt(header[1]!, 16), bytesOf(block, 'Rss') + hugetlbBytes];
    const residentBytes = Math.max(shownBytes, knownBytes?.get(start) ?? 0);
    const end = parseInt(header[2]!, 16);
    if (!(residentBytes > 0) || end > Number.MAX_SAFE_INTEGER) return [];
    return {
      start,
      end,
      kind: hugetlbBytes > 0 ? 'hugetlb' : header[3]!.endsWith('s') ? 'shared' : 'private',
      isCode: hugetlbBytes === 0 && isCode(header[3]!),
      residentBytes,
      sharedBytes: bytesOf(block, 'Shared_Clean') + bytesOf(block, 'Shared_Dirty'),
      referencedBytes: bytesOf(block, 'Referenced'),
      hugeBytes:
        bytesOf(block, 'AnonHugePages') +
        bytesOf(block, 'ShmemPmdMapped') +
        bytesOf(block, 'FilePmdMapped') +
        residentBytes -
        shownBytes,
    };
  });
}

/** The mappings that are only a file's own pages, which the kernel reads in again when they are needed. */
export function parseCleanFileMappings(smaps: string): Range[] {
  const blocks = smaps.matchAll(
    /^([\da-f]+)-([\da-f]+) r-[-x]p \S+ \S+ [1-9]\d* [^]*?^Anonymous: +(\d+) kB[^]*?^Swap: +(\d+) kB/gm,
  );
  return [...blocks].flatMap(([, start, end, anonymous, swapped]) =>
    anonymous === '0' && swapped === '0' ? { start: parseInt(start!, 16), end: parseInt(end!, 16) } : [],
  );
}

/** Reads /proc/PID/numa_maps, where the kernel escapes the spaces and equals signs in file names. */
export function parseNumaMaps(text: string): Map<number, Residence> {
  const residences = new Map<number, Residence>();
  for (const [line, start, policy] of text.matchAll(/^([\da-f]+) (\S+).*$/gm)) {
    const pageBytes = Number(/ kernelpagesize_kB=(\d+)/.exec(line)?.[1] ?? 4) * 1024;
    const counts = [...line.matchAll(/ N(\d+)=(\d+)/g)];
    residences.set(parseInt(start!, 16), {
      hasUserPolicy: policy !== 'default' && policy !== 'local',
      bytesByNode: new Map(counts.map(([, node, pages]) => [Number(node), Number(pages) * pageBytes])),
    });
  }
  return residences;
}
