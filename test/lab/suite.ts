import { beforeAll } from 'vitest';
import type { LabOptions } from './guest.js';
import { runSteps } from './steps.js';

// LAB_OUTPUT=1 shows each step's output as it comes, with the second at which the step began.
const showIfAsked = (_: string, bytes: Buffer) =>
  void (process.env.LAB_OUTPUT && process.stderr.write(bytes));

/** Runs the steps once before the tests of a suite. The result is filled in by then. */
export function stepsForSuite<Name extends string>(steps: Record<Name, string>, options: LabOptions = {}) {
  const outputs = {} as Record<Name, string>;
  beforeAll(
    async () =>
      void Object.assign(
        outputs,
        await runSteps(steps, { timeoutSeconds: 600, fast: true, onOutput: showIfAsked, ...options }),
      ),
  );
  return outputs;
}
