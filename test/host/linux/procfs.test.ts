import { readFileSync, writeFileSync } from 'node:fs';
import fc from 'fast-check';
import { expect, test } from 'vitest';
import { getAffinity } from '../../../src/host/linux/affinity.js';
import { parseNumaMaps, parseSmaps } from '../../../src/host/linux/memory-maps.js';
import { parseStat, ProcFile, readAllowed } from '../../../src/host/linux/procfs.js';
import { fromMask } from '../../../src/host/topology/cpu-set.js';
import { range } from '../../support/machines.js';
import { scratch } from '../../support/shell.js';

test('a name with spaces, brackets or line ends does not shift the fields of stat', () => {
  const path = `${scratch()}/stat`;
  const file = new ProcFile(path);
  expect(file.readCpu()).toBeUndefined();
  fc.assert(
    fc.property(fc.string({ unit: fc.constantFrom(')', '(', ' ', '\n', 'R', '1') }), (name) => {
      const text = `7 (${name}) S ${range(48, 4).join(' ')}\n`;
      writeFileSync(path, text);
      expect(file.readCpu()).toBe(39);
      expect(parseStat(text)).toEqual({
        name,
        state: 'S',
        parent: 4,
        threads: 20,
        faults: 10,
        isExiting: false,
        isKernelThread: false,
        runSeconds: 0.29,
        childSeconds: 0.33,
        startTime: 22,
        image: '26,27,28',
        cpu: 39,
      });
    }),
  );
});

test('a kept descriptor reads fresh text, and a missing task is no error', () => {
  const file = new ProcFile('/proc/self/stat');
  expect([file.read(), file.read()].map((text) => parseStat(text)?.parent)).toEqual([
    process.ppid,
    process.ppid,
  ]);
  file.close();
  expect(new ProcFile('/proc/0/stat').read()).toBeUndefined();
});

test('the system call and procfs agree on the affinity', () => {
  expect(readAllowed(process.pid, 'Cpus')).toEqual(expect.arrayContaining(fromMask(getAffinity(0))));
});

const block = (header: string, fields: Record<string, number>) =>
  `${header}\n${Object.entries(fields)
    .map(([name, size]) => `${`${name}:`.padEnd(16)}${String(size).padStart(8)} kB\n`)
    .join('')}VmFlags: rd wr\n`;

test('smaps: kinds, huge pages, and no trust in file names', () => {
  const text = [
    block('400000-401000 r-xp 00000000 08:01 5 /tmp/Rss: 999 kB', { Rss: 4, Referenced: 4 }),
    block('7f0000000000-7f0000400000 rwxp 00000000 00:00 0 ', {
      Rss: 4096,
      Pss: 1,
      Referenced: 2048,
      AnonHugePages: 2048,
    }),
    block('7f1000000000-7f1000001000 rw-s 00000000 00:01 9 /dev/shm/x', { Rss: 4, Referenced: 0 }),
    block('7f2000000000-7f2000200000 rw-p 00000000 00:0f 9 /anon_hugepage (deleted)', {
      Rss: 0,
      Private_Hugetlb: 2048,
    }),
    block('7f3000000000-7f3000200000 ---p 00000000 00:00 0 ', { Rss: 0 }),
    block('ffffffffff600000-ffffffffff601000 --xp 00000000 00:00 0 [vsyscall]', { Rss: 4 }),
  ].join('');
  const mappings = parseSmaps(text);
  expect(
    mappings.map(({ kind, isCode, residentBytes }) => [isCode ? 'code' : kind, residentBytes / 1024]),
  ).toEqual([
    ['code', 4],
    ['private', 4096],
    ['shared', 4],
    ['hugetlb', 2048],
  ]);
  expect(mappings[1]).toMatchObject({
    start: 0x7f0000000000,
    end: 0x7f0000400000,
    referencedBytes: 2 ** 21,
    hugeBytes: 2 ** 21,
  });
});

test('smaps of this process add up to its resident size', () => {
  const resident = parseSmaps(readFileSync('/proc/self/smaps', 'utf8')).reduce(
    (total, { residentBytes }) => total + residentBytes,
    0,
  );
  expect(resident / process.memoryUsage.rss()).toBeCloseTo(1, 0);
});

test("numa_maps: nodes, page sizes, and the user's policies", () => {
  const residences = parseNumaMaps(
    [
      '1000 default anon=3 dirty=3 N0=1 N12=2 kernelpagesize_kB=64',
      '2000 local file=/x\\040N1\\0759 N1=1 kernelpagesize_kB=4',
      '3000 interleave:0-3 anon=1 N3=1 kernelpagesize_kB=4',
      '4000 prefer (many):0-1 anon=1 N0=1 kernelpagesize_kB=4',
      '5000 bind=static:1',
    ].join('\n'),
  );
  expect(residences.get(0x1000)!.bytesByNode).toEqual(
    new Map([
      [0, 65536],
      [12, 131072],
    ]),
  );
  expect(residences.get(0x2000)!.bytesByNode).toEqual(new Map([[1, 4096]]));
  expect([...residences.values()].map(({ hasUserPolicy }) => hasUserPolicy)).toEqual([
    false,
    false,
    true,
    true,
    true,
  ]);
});
