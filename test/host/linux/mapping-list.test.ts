import { writeFileSync } from 'node:fs';
import fc from 'fast-check';
import { expect, test } from 'vitest';
import type { Mapping, Residence } from '../../../src/host/memory.js';
import { MappingList } from '../../../src/host/linux/mapping-list.js';
import { endOfWholeSmaps, parseSmaps } from '../../../src/host/linux/memory-maps.js';
import { readInPieces } from '../../../src/host/linux/read-in-pieces.js';
import { sum } from '../../../src/util/collections.js';
import { MIB } from '../../../src/util/units.js';
import { range } from '../../support/machines.js';
import { scratch } from '../../support/shell.js';

const anyPattern = fc.array(
  fc.record({
    bytes: fc.constantFrom(4096, 100 * 4096, 64 * MIB),
    gap: fc.constantFrom(0, 4096, 2 ** 30),
    kind: fc.constantFrom('private' as const, 'shared' as const),
    isCode: fc.boolean(),
  }),
  { minLength: 1, maxLength: 6 },
);

function listOf(pattern: typeof anyPattern extends fc.Arbitrary<infer T> ? T : never, count: number) {
  let end = 0;
  const all = range(count).map((index): Mapping & { isCode: boolean } => {
    const { bytes, gap, kind, isCode } = pattern[index % pattern.length]!;
    const start = end + gap;
    end = start + bytes;
    return {
      start,
      end,
      kind,
      isCode,
      residentBytes: bytes,
      referencedBytes: bytes / 2,
      sharedBytes: 0,
      hugeBytes: 0,
    };
  });
  const list = new MappingList();
  for (const mapping of all) list.add(mapping);
  return { all, data: all.filter(({ isCode }) => !isCode), list };
}

test('however many mappings there are, few entries hold all their data and none of their code', () => {
  fc.assert(
    fc.property(anyPattern, fc.constantFrom(1, 50, 5000), (pattern, count) => {
      const { all, data, list } = listOf(pattern, count);
      const { entries } = list;
      expect(entries.length).toBeLessThanOrEqual(1024);
      expect(entries.every(({ start }, at) => start >= (entries[at - 1]?.end ?? 0))).toBe(true);
      for (const key of ['residentBytes', 'referencedBytes'] as const)
        expect(sum(entries, (entry) => entry[key])).toBe(sum(data, (mapping) => mapping[key]));

      const totals = new Map<number, Residence>();
      for (const { start, residentBytes } of all)
        list.addResidence(totals, start, {
          hasUserPolicy: false,
          bytesByNode: new Map([[1, residentBytes]]),
        });
      expect(entries.map(({ start }) => totals.get(start)!.bytesByNode.get(1))).toEqual(
        entries.map(({ residentBytes }) => residentBytes),
      );
    }),
    { numRuns: 60 },
  );
});

test("an array keeps an entry of its own, and one small mapping under the user's policy holds its neighbours", () => {
  const small = { bytes: 4096, gap: 0, kind: 'private', isCode: false } as const;
  const { all, list } = listOf([small, small, { ...small, bytes: MIB }], 3);
  const totals = new Map<number, Residence>();
  all.forEach(({ start }, at) =>
    list.addResidence(totals, start, { hasUserPolicy: at === 0, bytesByNode: new Map() }),
  );
  expect(list.entries.map(({ start, end }) => [end - start, totals.get(start)!.hasUserPolicy])).toEqual([
    [8192, true],
    [MIB, false],
  ]);
});

test.each([true, false])(
  'smaps gives the same in pieces as whole; on the thread pool: %s',
  async (isSlow) => {
    const record = (page: number) =>
      `${page.toString(16)}000-${page.toString(16)}fff rw-p 0 0:0 0 ${'/x'.repeat(page % 50)}\nSize: 4 kB\nRss: ${page} kB\nVmFlags: rd\n`;
    const [text, path] = [range(20_000, 1).map(record).join(''), `${scratch()}/smaps`];
    writeFileSync(path, text);
    const pieces = [];
    for await (const piece of readInPieces(path, endOfWholeSmaps, isSlow)) pieces.push(parseSmaps(piece));
    expect(pieces.length).toBeGreaterThan(4);
    expect(pieces.flat().map(({ residentBytes }) => residentBytes / 1024)).toEqual(range(20_000, 1));
  },
);
