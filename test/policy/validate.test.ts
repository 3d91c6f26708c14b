import fc from 'fast-check';
import { expect, test } from 'vitest';
import { validatePlan } from '../../src/policy/validate.js';
import { FOUR_BY_TWO, machineOf } from '../support/machines.js';
import { snapshotOf, threadOf } from '../support/snapshots.js';

const snapshot = snapshotOf(machineOf(FOUR_BY_TWO), [
  threadOf(1, 5),
  threadOf(2, 5, { allowedDomains: [0, 1] }),
]);

test.each([
  [undefined, /must return \{ placements/],
  [Promise.resolve({ placements: [] }), /not Promise/],
  [{ placements: [null] }, /names no thread/],
  [{ placements: new Array(1) }, /names no thread/],
  [{ placements: [{ thread: 999, domain: 0 }] }, /999.*names no thread/],
  [{ placements: [{ thread: '1', domain: 0 }] }, /names no thread/],
  [{ placements: [{ thread: 1, domain: 4 }] }, /domain 4, which does not exist/],
  [
    {
      placements: [
        { thread: 1, domain: 0 },
        { thread: 1, domain: 1 },
      ],
    },
    /placed twice/,
  ],
  [{ placements: [], ignoreMemory: 1 }, /ignoreMemory must be true or false/],
  [{ placements: [], moveMemory: 'yes' }, /moveMemory must be true or false/],
])('rejects %j', (plan, message) => {
  expect(() => validatePlan(plan, snapshot)).toThrow(message);
});

test('a plan may leave threads out, and moves no memory unless it says so', () => {
  expect(validatePlan({ placements: [{ thread: 2, domain: 1 }] }, snapshot)).toEqual({
    placements: [{ thread: 2, domain: 1 }],
    moveMemory: false,
    ignoreMemory: false,
  });
});

test('anything at all is either accepted or rejected with words of its own', () => {
  fc.assert(
    fc.property(
      fc.oneof(fc.anything(), fc.record({ placements: fc.array(fc.anything(), { minLength: 1 }) })),
      (plan) => {
        expect(() => validatePlan(plan, snapshot)).toThrow(/must return|names no thread/);
      },
    ),
  );
});
