import { describe, expect, test } from 'vitest';
import { parseEvent } from '../../../src/host/event-names.js';
import { chooseMissEvents } from '../../../src/host/linux/perf/miss-events.js';
import { encodeAttributes } from '../../../src/host/linux/perf/open.js';
import type { Pmu, Processor } from '../../../src/host/linux/perf/processor.js';
import { sampleSources } from '../../../src/host/linux/perf/sample-events.js';
import { ringPages } from '../../../src/host/linux/perf/sampler.js';

const pmu = (name: string, type: number, events: string[] = [], formats: string[] = []): Pmu => ({
  name,
  type,
  events,
  formats,
});
const intel = (model: number, ...pmus: Pmu[]): Processor => ({
  vendor: 'GenuineIntel',
  family: 6,
  model,
  pmus,
});
const amd = (family: number, model: number, ...pmus: Pmu[]): Processor => ({
  vendor: 'AuthenticAMD',
  family,
  model,
  pmus,
});
const arm = (...pmus: Pmu[]): Processor => ({ vendor: '', family: NaN, model: NaN, pmus });
const show = ({ type, config, isExcess }: { type: number; config: bigint; isExcess?: boolean }) =>
  `${isExcess ? '-' : ''}${type}:${config.toString(16)}`;

test.each([
  ['Skylake-SP', intel(0x55, pmu('cpu', 4)), ['0:3 / 0:1']],
  ['Ice Lake-SP', intel(0x6a, pmu('cpu', 4)), ['0:3 + 4:1b7 / 0:1']],
  ['Sapphire Rapids', intel(0x8f, pmu('cpu', 4)), ['0:3 + 4:12a / 0:1']],
  [
    'A64FX',
    { ...arm(pmu('armv8_pmuv3_0', 8, ['l2d_cache_refill'])), family: 0x46, model: 1 },
    ['8:17 + -8:325 + -8:326 / 8:8'],
  ],
  [
    'Raptor Lake',
    intel(0xba, pmu('cpu_core', 4), pmu('cpu_atom', 10)),
    ['0:400000003 / 0:400000001', '0:a00000003 / 0:a00000001'],
  ],
  ['Zen 1', amd(0x17, 0x01), ['4:4843 + 4:485a + 4:3f72 / 0:1']],
  ['Zen 2', amd(0x17, 0x31), ['4:4843 + 4:485a + 4:1f72 / 0:1']],
  ['Zen 4', amd(0x19, 0x11), ['4:4844 + 4:1f72 / 0:1']],
  ['Zen 5', amd(0x1a, 0x02), ['4:100004865 / 0:1']],
  ['an Opteron', amd(0x10, 0x02), undefined],
  ['Neoverse', arm(pmu('armv8_pmuv3_0', 8, ['l2d_cache_refill', 'll_cache_miss_rd'])), ['8:37 / 8:8']],
  [
    'Arm without a system cache event',
    arm(pmu('armv8_pmuv3_0', 9, ['l2d_cache_refill', 'l3d_cache_refill'])),
    ['9:2a / 9:8'],
  ],
])('the miss events of %s', (_, processor, groups) => {
  expect(
    chooseMissEvents(processor)?.groups.map(
      ({ misses, instructions }) => `${misses.map(show).join(' + ')} / ${show(instructions)}`,
    ),
  ).toEqual(groups);
});

test('where the corrected events cannot be opened, the usual one stands by', () =>
  expect(chooseMissEvents(intel(0x8f, pmu('cpu', 4)))?.otherwise).toEqual(
    chooseMissEvents(intel(0x55, pmu('cpu', 4))),
  ));

test.each([
  ['r100004865', '4:100004865'],
  ['10:0x5d0', '10:5d0'],
  ['task-clock', '1:1'],
  ['constructor', undefined],
  ['r', undefined],
])('the event %s', (name, expected) => {
  const event = parseEvent(name);
  expect(event && show(event)).toBe(expected);
});

describe('address sampling', () => {
  const hardware = (processor: Processor) =>
    sampleSources(processor)
      .slice(0, -2)
      .map(({ name, events, perCpu, paranoia }) => {
        const configs = events.map(
          ({ attributes, leader }) => (leader ? `${show(leader)}>` : '') + show(attributes),
        );
        return `${name} ${configs.join(' ')}${perCpu ? ' per CPU' : ''} at ${paranoia}`;
      });

  test.each([
    ['Sapphire Rapids', intel(0x8f, pmu('cpu', 4, ['mem-loads', 'mem-loads-aux'])), ['pebs 4:20d1 at 2']],
    [
      'Alder Lake',
      intel(0x97, pmu('cpu_core', 4, ['mem-loads', 'mem-loads-aux']), pmu('cpu_atom', 7, ['mem-loads'])),
      ['pebs 4:8203>4:1cd 7:5d0 at 2'],
    ],
    ['Sierra Forest', intel(0xaf, pmu('cpu', 4, ['mem-loads'])), ['pebs 4:5d0 at 2']],
    ['a virtual machine', intel(0x55), []],
    ['Zen 3', amd(0x19, 1, pmu('ibs_op', 11)), ['ibs 11:0 at 1', 'ibs 11:0 per CPU at 0']],
    [
      'Zen 4 on a new kernel',
      amd(0x19, 0x11, pmu('ibs_op', 11, [], ['l3missonly', 'swfilt'])),
      ['ibs 11:10000 at 2'],
    ],
    ['Neoverse', arm(pmu('arm_spe_0', 12)), ['spe 12:600010000 at 2']],
  ])('on %s, before registers and page faults', (_, processor, expected) => {
    expect(hardware(processor)).toEqual(expected);
    expect(
      sampleSources(processor)
        .slice(-2)
        .map(({ name }) => name),
    ).toEqual(['registers', 'page-faults']);
  });

  test('IBS gets a period that is a multiple of 16, and no exclude bit unless the kernel filters', () => {
    const flagsOf = (formats: string[]) =>
      encodeAttributes(sampleSources(amd(0x19, 1, pmu('ibs_op', 11, [], formats)))[0]!.events[0]!.attributes);
    expect([flagsOf([]).readUInt32LE(40), flagsOf([]).readUInt32LE(16) % 16]).toEqual([0, 0]);
    expect([flagsOf(['swfilt']).readUInt32LE(40), flagsOf(['swfilt']).readBigUInt64LE(64)]).toEqual([
      0x60,
      1n,
    ]);
  });

  test('PEBS is asked for precision 2, without the kernel, and for each sample at once', () => {
    const bytes = encodeAttributes(sampleSources(intel(0x55, pmu('cpu', 4)))[0]!.events[0]!.attributes);
    expect([bytes.readUInt32LE(40), bytes.readUInt32LE(48)]).toEqual([0x10060, 1]);
  });

  test.each([
    [8, 8],
    [200, 4],
    [300, 2],
    [5000, 1],
  ])('%d threads that share 1000 locked pages get rings of %d', (threads, pages) => {
    expect(ringPages(sampleSources(arm())[0]!, threads, 1000, 8)).toBe(pages);
  });
});
