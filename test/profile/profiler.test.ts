import { setImmediate } from 'node:timers/promises';
import { expect, test, vi } from 'vitest';
import { Profiler } from '../../src/profile/profiler.js';

test('turns stay open until their thread has run, also when two intervals pass before the profiler has a look', async () => {
  const close = vi.fn();
  const begin = vi.fn(() => ({ count: () => 1000, close }));
  const notes = vi.fn();
  const profiler = new Profiler({ begin, layoutOf: () => ({ code: [] }) }, {}, notes);
  const thread = { id: 1, process: { id: 1 }, runSeconds: 1 };
  const interval = (seconds) =>
    profiler.onEvent({ type: 'interval', seconds, busy: [{ thread, reading: {} }] });

  interval(1);
  interval(2);
  await setImmediate();
  expect(begin).toHaveBeenCalledTimes(2);
  expect(close).not.toHaveBeenCalled();

  thread.runSeconds = 2;
  interval(3);
  await setImmediate();
  expect(close).toHaveBeenCalledTimes(2);
  expect(notes).not.toHaveBeenCalled();
});
