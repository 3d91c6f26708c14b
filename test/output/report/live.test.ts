import { expect, test } from 'vitest';
import { LiveMessages } from '../../../src/output/report/live.js';
import { FakeHost, supervise } from '../../support/fake-host.js';
import { mapping } from '../../support/fake-memory.js';

async function logOf(verbose: boolean) {
  const host = new FakeHost();
  for (const cpu of [0, 1])
    host.spawn({ cpu, misses: 30, mappings: [mapping(16, 0, { hasUserPolicy: cpu === 0 })] });
  const { supervisor, events, state, settings } = supervise(host, { verbose });
  await host.advance(20);
  supervisor.stop();
  const lines: string[] = [];
  const live = new LiveMessages(settings, state, host.now, (...more) => lines.push(...more), false);
  events.forEach(live.onEvent);
  return { lines, live };
}

test('--verbose gives each decision once', async () => {
  expect((await logOf(false)).lines).toEqual([]);
  expect(
    (await logOf(true)).lines
      .map((line) => line.replace(/^[\d.]+ s: /, ''))
      .filter((line) => !line.endsWith('not measured')),
  ).toEqual([
    'moved app (thread 101) from domain 0 to domain 1 (CPUs 2-3): devil, 30 misses per 1000 instructions; devil slot',
    'left app (process 100) in place: hot memory is under a policy such as --membind, which dino never overrides',
    'moved 16 MiB of app (process 101) to node 1: hot mappings',
    'gave app (thread 101) its own mask back',
  ]);
});

test('an error that comes again is said once', async () => {
  const { lines, live } = await logOf(true);
  live.onError('read it', new Error('EIO'));
  live.onError('read it', new Error('EIO'));
  expect(lines.filter((line) => line.endsWith('could not read it: EIO'))).toHaveLength(1);
});
