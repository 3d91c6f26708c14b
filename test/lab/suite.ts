import { beforeAll } from 'vitest';
import { getOrAdd } from '../../src/util/collections.js';
import type { LabOptions } from './guest.js';
import { runSteps } from './steps.js';

const SECONDS_FOR_SUITE = 600;

// LAB_OUTPUT=1 shows each step's output as it comes, with the second at which the step began.
const showIfAsked = (_: string, bytes: Buffer) =>
  void (process.env.LAB_OUTPUT && process.stderr.write(bytes));

interface Guest {
  steps: Record<string, string>;
  suites: number;
  timeoutSeconds: number;
  outputs?: Promise<Record<string, string>>;
}

const guests = new Map<string, Guest>();

/**
 * Runs the steps once before the tests of a suite. The result is filled in by then. The suites of one test file that
 * have the same options share a guest.
 */
export function stepsForSuite<Name extends string>(
  steps: Record<Name, string>,
  { timeoutSeconds = SECONDS_FOR_SUITE, ...options }: LabOptions = {},
) {
  const key = JSON.stringify(
    Object.entries(options)
      .filter(([, value]) => value !== false)
      .sort(),
  );
  const guest = getOrAdd(guests, key, (): Guest => ({ steps: {}, suites: 0, timeoutSeconds: 0 }));
  const prefix = `${guest.suites++}.`;
  guest.timeoutSeconds += timeoutSeconds;
  for (const [name, script] of Object.entries<string>(steps)) guest.steps[prefix + name] = script;

  const outputs = {} as Record<Name, string>;
  beforeAll(async () => {
    const { timeoutSeconds } = guest;
    guest.outputs ??= runSteps(guest.steps, {
      timeoutSeconds,
      fast: true,
      onOutput: showIfAsked,
      ...options,
    });
    const all = await guest.outputs;
    for (const name of Object.keys(steps) as Name[]) outputs[name] = all[prefix + name]!;
  });
  return outputs;
}
