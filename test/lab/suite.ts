import { afterAll, beforeAll } from 'vitest';
import { closeLab, inLab, type LabOptions } from './lab.js';

export { inLab };

// Each test file that imports this gets the hook.
afterAll(closeLab);

/** Runs the steps in order, once, before the tests of a suite. The result is filled in by then. */
export function stepsForSuite<Name extends string>(steps: Record<Name, string>, options: LabOptions = {}) {
  const outputs = {} as Record<Name, string>;
  beforeAll(async () => {
    for (const name of Object.keys(steps) as Name[]) {
      if (process.env.LAB_OUTPUT) process.stderr.write(`Step ${name}:\n`);
      outputs[name] = await inLab(steps[name], options);
    }
  });
  return outputs;
}
