import { expect, test } from 'vitest';
import type { Plugin } from '../../src/index.js';
import { FakeHost, supervise } from '../support/fake-host.js';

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
