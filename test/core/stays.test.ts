import { expect, test } from 'vitest';
import { StayWatch } from '../../src/core/plan/stays.js';

test.each([
  [['own-mask', 'threads-share', 'threads-share'], 'threads-share'],
  [['well-placed', 'well-placed', 'gpu'], 'gpu'],
  [['unmeasured', 'well-placed'], 'well-placed'],
])('a process whose threads stay for the reasons %j has the reason %s', (reasons, expected) => {
  const periods = reasons.map((stay) => ({ isMeasured: true, assignment: { stay } }));
  expect([...new StayWatch().changesIn(new Map([[{}, periods]]) as never).values()]).toEqual([expected]);
});
