// The real loop on hosts that misbehave as some kernels and processors do.
import { expect, test, vi } from 'vitest';
import { MIB } from '../../../src/util/units.js';
import { FakeHost, supervise } from '../../support/fake-host.js';
import { mapping, mebibytesOn } from '../../support/fake-memory.js';
import { addRegisters, addSampler, trueLocality } from '../../support/jobs.js';
import { machineOf, range } from '../../support/machines.js';

/** Two hungry processes on node 0, with their memory. */
function packed(traits = {}, host = new FakeHost()) {
  const areas = [0, 1].map(
    (cpu) => host.spawn({ cpu, misses: 30, mappings: [mapping(256, 0, traits)] }).process.mappings[0]!,
  );
  return { host, areas };
}

test.each([
  ['gives nothing is replaced by the next, with a note', 0, 'registers'],
  ['gives an address a second, as IBS does on Zen 2, is replaced too', 1, 'registers'],
  ['gives more than register samples would is kept', 100, 'pebs'],
])('a source that %s', async (_, perSecond, expected) => {
  const { host } = packed({ use: 0.05, huge: false });
  addSampler(host, true, undefined, perSecond);
  Object.assign(host, { replaceSampler: () => ((host.sampler = undefined), addRegisters(host)) });
  const { state, summary } = supervise(host);
  await host.advance(60);
  expect(state.sampler!.source).toBe(expected);
  expect(summary().includes('pebs opened but gave too few addresses, so dino went on with registers')).toBe(
    expected !== 'pebs',
  );
  expect([new Set(host.alive.map(host.domainOf)).size, trueLocality(host)]).toEqual([2, 1]);
});

test('a process with pinned pages stays, and no move is tried', async () => {
  const { host } = packed();
  Object.assign(host.memory, { pinnedBytes: () => 256 * MIB });
  const move = vi.spyOn(host.memory, 'move');
  const { summary } = supervise(host);
  await host.advance(30);
  expect([host.alive.map(host.domainOf), move.mock.calls]).toEqual([[0, 0], []]);
  expect(summary()).toContain('has pinned them');
});

test('pages that the kernel hides for a while are neither given up nor taken for stuck', async () => {
  const { host } = packed();
  const locate = host.memory.locate.bind(host.memory);
  const isHidden = (address: number) => host.now() < 12 && Math.floor(address / 2 ** 21) % 2 === 0;
  host.memory.locate = (process, addresses) =>
    locate(process, addresses).map((node, at) => (isHidden(addresses[at]!) ? -2 : node));
  const { of } = supervise(host);
  await host.advance(40);
  expect([new Set(host.alive.map(host.domainOf)).size, trueLocality(host)]).toEqual([2, 1]);
  expect(of('pin').filter(({ reason }) => reason === 'back to its memory')).toEqual([]);
});

test('once the kernel splits huge pages to move them, dino stops, says so, takes the thread back, and tries no other', async () => {
  const { host } = packed({}, new FakeHost(machineOf([[2], [2]])));
  const [move, mappings] = [host.memory.move.bind(host.memory), host.memory.mappings.bind(host.memory)];
  const splitIn = new Map<object, number>();
  let splits = 0;
  Object.assign(host.memory, {
    hugePageSplits: () => splits,
    move: ((process, addresses, node) => {
      if (node !== 0) splitIn.set(process, (splitIn.get(process) ?? 0) + addresses.length);
      if (node !== 0) splits += addresses.length;
      return move(process, addresses, node);
    }) as typeof move,
    mappings: (async (process) =>
      (await mappings(process)).map((one) => ({
        ...one,
        hugeBytes: one.hugeBytes - 2 * MIB * (splitIn.get(process) ?? 0),
      }))) as typeof mappings,
  });
  const { summary } = supervise(host);
  await host.advance(300);
  expect(summary()).toMatch(/node \d had no huge pages free/);
  expect([splitIn.size, splits <= 40]).toEqual([1, true]);
  expect(trueLocality(host)).toBe(1);
});

test('with pages of 64 KiB, four threads get their own slices of an array, in windows of the usual bytes', async () => {
  const host = new FakeHost();
  const array = mapping(512, 0, { huge: false });
  Object.assign(host.memory, { pageBytes: 64 * 1024, hugePageBytes: 512 * MIB });
  const move = host.memory.move.bind(host.memory);
  host.memory.move = (process, addresses, node) =>
    move(
      process,
      addresses.flatMap((start) => range(16).map((page) => start + 4096 * page)),
      node,
    );
  const process = { id: 1, name: 'app', program: 'app', parentId: undefined, mappings: [array] };
  const threads = host.current.domains.map(({ mask, cpus }) =>
    host.spawn({ process, mask, cpu: cpus[0], misses: 30 }),
  );
  const slices = range(4).map((slice) => ({ ...array, start: array.start + 128 * MIB * slice, use: 0.25 }));
  addSampler(host, true, (thread) => [slices[threads.indexOf(thread)]!]);
  const { state } = supervise(host, { respectBindings: true });
  await host.advance(20);
  for (const node of range(4)) expect(mebibytesOn(array, node)).toBeCloseTo(128, -1.5);
  expect(state.movedBytes / MIB).toBeLessThan(1.1 * 384);
});

test('a process whose page tables take over 10 ms to walk is never probed, and its maps are not read again and again', async () => {
  const host = new FakeHost();
  const process = {
    id: 1,
    name: 'app',
    program: 'app',
    parentId: undefined,
    mappings: [mapping(1200, 0, { huge: false })],
  };
  range(2).forEach((cpu) => host.spawn({ process, cpu }));
  const mappings = host.memory.mappings.bind(host.memory);
  let reads = 0;
  host.memory.mappings = (process) => (reads++, mappings(process));
  const { summary } = supervise(host, { counters: false, interval: 10 });
  await host.advance(3000);
  expect([host.memory.clears, reads]).toEqual([0, 1]);
  expect(summary()).toContain('would have stopped them for more than 10 ms');
});
