import { readFileSync } from 'node:fs';
import fc from 'fast-check';
import { describe, expect, test } from 'vitest';
import { decodeRecords, isFromMemory, SAMPLE_FIELDS } from '../../../src/host/linux/perf/records.js';
import { Ring } from '../../../src/host/linux/perf/ring.js';
import { decodeSpe } from '../../../src/host/linux/perf/spe.js';
import { outsideData } from '../../support/outside-data.js';
import { readPerfData } from '../../support/perf-data.js';

const TYPE = SAMPLE_FIELDS.tid | SAMPLE_FIELDS.address;

function record(type: number, ...words: bigint[]) {
  const bytes = Buffer.from(BigUint64Array.of(BigInt(type), ...words).buffer);
  bytes.writeUInt16LE(bytes.length, 6);
  return bytes;
}
const sample = (thread: number, address: number) => record(9, (BigInt(thread) << 32n) | 1n, BigInt(address));

test('samples, losses and throttles come through a ring that wraps at any point', () => {
  const anyRecord = fc.oneof(
    fc.nat(2 ** 31 - 1).map((page) => page * 4096),
    fc.constantFrom('lost', 'lost samples', 'throttle'),
  );
  fc.assert(
    fc.property(fc.array(fc.array(anyRecord, { maxLength: 8 })), fc.nat(1000), (rounds, start) => {
      const [control, data] = [BigUint64Array.of(BigInt(8 * start), BigInt(8 * start)), new Uint8Array(256)];
      const ring = new Ring(control, data, 0, 1);
      for (const items of rounds) {
        const others = {
          lost: record(2, 99n, 5n),
          'lost samples': record(13, 2n),
          throttle: record(5, 0n, 0n, 0n),
        };
        for (const byte of Buffer.concat(
          items.map((item) => (typeof item === 'number' ? sample(7, item) : others[item])),
        )) {
          data[Number(control[0]!++ % 256n)] = byte;
        }
        const count = (kind: string) => items.filter((item) => item === kind).length;
        expect(decodeRecords(ring.take(), TYPE)).toEqual({
          samples: items
            .filter((item) => typeof item === 'number')
            .map((address) => ({ thread: 7, address })),
          taken: items.filter((item) => typeof item === 'number').length,
          lost: 5 * count('lost') + 2 * count('lost samples'),
          throttles: count('throttle'),
        });
        expect(control[1]).toBe(control[0]);
      }
    }),
  );
});

test('a limit keeps evenly spaced samples', () => {
  expect(
    decodeRecords(
      Buffer.concat([1, 2, 3, 4, 5, 6].map((address) => sample(7, address))),
      TYPE,
      2,
    ).samples.map(({ address }) => address),
  ).toEqual([3, 6]);
});

test('no bytes make a decoder throw or invent samples', () => {
  fc.assert(
    fc.property(
      fc.array(fc.oneof(fc.nat(255), fc.constantFrom(0, 9, 2, 16, 0xb2, 0x20)), { size: 'large' }),
      (bytes) => {
        expect(decodeRecords(Buffer.from(bytes), TYPE).samples.length).toBeLessThanOrEqual(bytes.length / 24);
        expect(decodeSpe(Buffer.from(bytes)).length).toBeLessThanOrEqual(bytes.length / 10);
      },
    ),
  );
});

test.each([
  ['Intel L1', 0x10268100142n, false],
  ['Intel fill buffer', 0x11868100242n, false],
  ['Intel L3', 0x10668100842n, false],
  ['RAM', 0x1a29081042n, true],
  ['RAM with newer bits set', 0x2411a68201042n, true],
  ['a store of unknown level', 0x1e29080024n, false],
  ['nothing known', 0x1e05080021n, false],
  ['Skylake remote DRAM, by level number alone', 0x13a68100042n, true],
  ['IBS remote DRAM, by level bits alone', 0x1e29082042n, true],
  ["another Zen 4 CCX's cache, with the remote bit", 0x83629088042n, false],
])('the data source %s', (_, word, expected) => expect(isFromMemory(word)).toBe(expected));

describe('SPE packets', () => {
  const operation = (address: bigint, ...packets: number[][]) => [
    0xb0,
    ...Buffer.alloc(8, 0x71),
    0x49,
    0,
    0x98,
    0xb2,
    1,
    ...packets.flat(),
    0xb2,
    ...Buffer.from(BigUint64Array.of(address).buffer),
    0,
    0,
  ];
  const [END, TIMESTAMP] = [[0x01], [0x71, ...Buffer.alloc(8, 1)]];

  test('keep operations that missed the last level or came from DRAM, without the tag', () => {
    const bytes = [
      ...[...operation(0x1000n, [0x52, 0x0a, 0x00]), ...END],
      ...[...operation(0x5a00ffff00002000n, [0x52, 0x0a, 0x02]), ...TIMESTAMP],
      ...[...operation(0x3000n, [0x42, 0x0a], [0x53, 0x0e, 0x00], [0x21, 0x98, 0x01, 0x01]), ...END],
      ...operation(0x4000n, [0x52, 0x0a, 0x02]).slice(0, -5),
    ];
    expect(decodeSpe(Buffer.from(bytes))).toEqual([0xffff00002000, 0x3000]);
  });
});

const recordings = outsideData('perf-recordings');

describe.skipIf(!recordings)('real recordings', () => {
  const decode = (name: string) => {
    const { records, sampleType } = readPerfData(`${recordings}/perf.data.${name}`);
    return decodeRecords(records, sampleType);
  };

  test('PEBS samples are as perf decodes them, and none is from DRAM', () => {
    const { samples } = decode('weight_struct');
    const lines = readFileSync(`${recordings}/perf.data.weight_struct.script.txt`, 'utf8').trim().split('\n');
    expect(samples).toHaveLength(14);
    const expected = lines.map((line) => /(\d+)\s+\[\d+\].*?:\s+([\da-f]+)\s+([\da-f]+) \|/.exec(line)!);
    const key = (...fields: unknown[]) => fields.join(' ');
    expect(
      samples.map(({ thread, address, dataSource }) => key(thread, address, dataSource!.toString(16))).sort(),
    ).toEqual(
      expected.map(([, thread, address, source]) => key(thread, parseInt(address!, 16), source)).sort(),
    );
    expect(samples.filter(({ dataSource }) => isFromMemory(dataSource!))).toEqual([]);
  });

  // The counts are those of `perf report --stats`.
  test('lost samples are counted', () =>
    expect(decode('lost_samples-4.4')).toMatchObject({ lost: 2, samples: { length: 191 } }));
  test('throttles are counted', () =>
    expect(decode('piped.target.throttled-3.4')).toMatchObject({ throttles: 1, samples: { length: 228 } }));
});
