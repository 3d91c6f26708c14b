import { beforeAll } from 'vitest';
import type { LabOptions } from './guest.js';
import { runSteps } from './steps.js';

/** Runs the steps once before the tests of a suite. The result is filled in by then. */
export function stepsForSuite<Name extends string>(steps: Record<Name, string>, options: LabOptions = {}) {
  const outputs = {} as Record<Name, string>;
  beforeAll(
    async () => void Object.assign(outputs, await runSteps(steps, { timeoutSeconds: 600, ...options })),
  );
  return outputs;
}
