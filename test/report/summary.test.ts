import { expect, test } from 'vitest';
import type { Plugin } from '../../src/index.js';
import { FakeHost, supervise } from '../support/fake-host.js';
import { mapping } from '../support/fake-memory.js';

const IDLE: Plugin = { apiVersion: 1, name: 'idle', create: () => ({ decide: () => ({ placements: [] }) }) };

test.each([
  [0.1, 'the job never had two busy threads to place'],
  [0.6, 'the threads were not measured for long enough to place them'],
  [5, 'the policy placed no thread'],
])('a job that ends after %d s is told why nothing was changed', async (seconds, why) => {
  const host = new FakeHost();
  for (const cpu of [0, 1]) host.spawn({ cpu });
  const { summary } = supervise(host, {}, IDLE);
  await host.advance(seconds);
  expect(summary().split('\n').at(-1)).toBe(`nothing was changed: ${why}`);
});

test('its time runs to the end of the job, not to the last look', async () => {
  const host = new FakeHost();
  host.spawn();
  const { summary } = supervise(host, { interval: 60 });
  await host.advance(42);
  expect(summary().split('\n')[0]).toContain(', 42.0 s;');
});

test('the reasons are those that lasted, not those of a moment with more busy threads', async () => {
  const host = new FakeHost();
  const ranks = [0, 1].map((cpu) =>
    host.spawn({ cpu, misses: 30, mappings: [mapping(32, 0, { hasUserPolicy: true })] }),
  );
  const { summary } = supervise(host);
  await host.advance(10);
  ranks.forEach(({ process }, cpu) => host.spawn({ process, cpu: cpu + 2 }));
  await host.advance(2);
  expect(summary().match(/^left .*/gm)).toEqual([
    expect.stringMatching(/^left 2 processes in place \(app x2\): (hot memory is under|the threads')/),
  ]);
});

test.each([
  ['gone', false],
  ['refused', true],
] as const)('a pin that fails as %s is blamed on the mask: %s', async (failed, isBlamed) => {
  const host = new FakeHost();
  for (const cpu of [0, 1, 2, 3]) host.spawn({ cpu, misses: 30 });
  host.affinityFailure = { failed };
  const { summary } = supervise(host);
  await host.advance(10);
  expect(host.affinityCalls).toBeGreaterThan(0);
  expect(summary().includes('keeps its own CPU mask')).toBe(isBlamed);
});

test('threads that start just before the end do not hide that the others were measured', async () => {
  const host = new FakeHost();
  for (const cpu of [0, 1]) host.spawn({ cpu });
  const { summary } = supervise(host, {}, IDLE);
  await host.advance(2);
  for (const thread of host.alive) host.kill(thread);
  for (const cpu of [2, 3, 4]) host.spawn({ cpu });
  await host.advance(2.5);
  expect(summary().split('\n').at(-1)).toBe('nothing was changed: the policy placed no thread');
});
