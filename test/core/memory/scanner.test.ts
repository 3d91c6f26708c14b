import { expect, test } from 'vitest';
import { FootprintEstimate } from '../../../src/core/memory/footprint.js';
import { MIB } from '../../../src/util/units.js';
import { FakeHost, supervise } from '../../support/fake-host.js';
import { mapping, type FakeMapping } from '../../support/fake-memory.js';
import { range } from '../../support/machines.js';

function watch(mappings: FakeMapping[], threads = 1) {
  const host = new FakeHost();
  host.counters.unusable = 'no PMU';
  const { process } = host.spawn({ mappings });
  range(threads - 1).forEach(() => host.spawn({ process }));
  const { of } = supervise(host, {}, null);
  return { host, process, latest: () => of('interval').at(-1)!.busy[0]! };
}

test.each([
  ['one window gives no estimate', [160], undefined],
  ['two that agree give one', [150, 160], 160],
  ['two that disagree wait for a third', [160, 2], undefined],
  ['the third decides', [160, 2, 158], 158],
  ['one odd window changes nothing', [160, 160, 0, 160, 900, 160], 160],
  ['two do', [160, 160, 2, 2], 2],
])('%s', (_, windows, expected) => {
  const estimate = new FootprintEstimate();
  for (const mebibytes of windows) estimate.add(mebibytes * MIB);
  expect(estimate.bytes).toBe(expected && expected * MIB);
});

test('the footprint is what is referenced per busy thread, over the cache share', async () => {
  const { host, latest } = watch([mapping(160, 0), mapping(160, 0, { use: 0 })], 2);
  await host.advance(3);
  expect(latest().reading).toEqual({ intensity: 40, class: 'devil' });
});

test('a process that fits in the cache is a turtle without a probe', async () => {
  const { host, latest } = watch([mapping(0.5, 0)]);
  await host.advance(3);
  expect([latest().reading?.class, host.memory.clears]).toEqual(['turtle', 0]);
});

test('first touches are not taken for use', async () => {
  const { host, process, latest } = watch([mapping(16, 0)]);
  for (let step = 0; step < 12; step++) {
    await host.advance(0.25);
    process.mappings.push(mapping(16, 0));
  }
  expect(latest()).toMatchObject({ reading: undefined, unmeasured: 'they were still allocating memory' });
});

test('an estimate from before a process allocated its data is replaced as quickly as a first one is made', async () => {
  const { host, process, latest } = watch([mapping(32, 0, { huge: false, use: 0.01 })]);
  await host.advance(3);
  expect(latest().reading?.class).toBe('turtle');
  process.mappings.push(mapping(128, 0, { huge: false }));
  await host.advance(5);
  expect(latest().reading?.class).toBe('devil');
});

test('a process that has grown too large to probe has no reading, not its old one', async () => {
  const { host, process, latest } = watch([mapping(8, 0, { huge: false, use: 0.01 })]);
  await host.advance(5);
  expect(latest().reading?.class).toBe('turtle');
  process.mappings.push(mapping(1024, 0, { huge: false }));
  await host.advance(3);
  expect(latest()).toMatchObject({
    reading: undefined,
    isMeasured: false,
    unmeasured: expect.stringContaining('10 ms'),
  });
});

test.each(range(4))(
  'a change of footprint %d s into a cycle of windows is seen within 6 s',
  async (offset) => {
    const data = mapping(64, 0);
    const { host, latest } = watch([data]);
    await host.advance(90 + offset);
    expect(latest().reading?.class).toBe('devil');
    data.use = 0.01;
    await host.advance(6);
    expect(latest().reading?.class).toBe('turtle');
  },
);

test('hugetlb memory gives no reading, not a low one', async () => {
  const { host, latest } = watch([mapping(256, 0, { kind: 'hugetlb', use: 0 })]);
  await host.advance(5);
  expect(latest()).toMatchObject({ reading: undefined, unmeasured: expect.stringContaining('hugetlb') });
});

test('probes of small pages cost under 1% of a long job, at 4 µs a page', async () => {
  const { host, latest } = watch([mapping(128, 0, { huge: false })]);
  await host.advance(600);
  expect(latest().reading?.class).toBe('devil');
  expect(host.memory.clears).toBeGreaterThan(10);
  expect((host.memory.clears * 128 * 256 * 4e-6) / 600).toBeLessThan(0.01);
});

test('a process that shares its CPU pays for probes from the time that it runs', async () => {
  const { host } = watch([mapping(128, 0, { huge: false })]);
  host.others = () => [{ mask: 1n }];
  await host.advance(600);
  // 0.4% of 300 s pays for eight probes of 0.135 s, with the time that they hold the mmap lock.
  expect(host.memory.clears).toBe(8);
  expect((host.memory.clears * 128 * 256 * 4e-6) / 300).toBeLessThan(0.01);
});

test('a large process of small pages is not probed until its run time pays for it', async () => {
  const { host, latest } = watch([mapping(1024, 0, { huge: false })]);
  await host.advance(20);
  expect(host.memory.clears).toBe(0);
  expect(latest().unmeasured).toContain('more than 1%');
});

test('the same in huge pages is measured at once', async () => {
  const { host, latest } = watch([mapping(1024, 0)]);
  await host.advance(2);
  expect(latest().reading?.class).toBe('devil');
});

test('counters that stop working give way to the footprint', async () => {
  const host = new FakeHost();
  host.spawn({ misses: undefined, mappings: [mapping(64, 0)] });
  const { of } = supervise(host);
  await host.advance(2);
  host.counters.unusable = 'they count nothing';
  await host.advance(3);
  expect(of('source').map(({ source }) => source)).toEqual(['counters', 'footprint']);
  expect(of('interval').at(-1)!.busy[0]!.reading?.class).toBe('devil');
});

test('a process that has stopped allocating is no longer said to be', async () => {
  const { host, process, latest } = watch([mapping(16, 0)]);
  await host.advance(0.25);
  process.mappings.push(mapping(64, 0));
  const reasons = new Set<unknown>();
  for (let step = 0; step < 24; step++) await host.advance(0.25).then(() => reasons.add(latest().unmeasured));
  expect([...reasons].slice(-3)).toEqual([
    'they were still allocating memory',
    'they were not busy for long enough',
    undefined,
  ]);
});
