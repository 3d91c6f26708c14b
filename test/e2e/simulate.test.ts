import { expect, test } from 'vitest';
import { root } from '../support/project.js';
import { bash, scratch } from '../support/shell.js';

const RECORDING = `${root}/test/output/recording/version-1.jsonl`;

test('with no workload named it runs the bundled mix, and says that its times are modelled', () => {
  expect(bash('dino simulate --policies dino').stdout).toMatch(
    /^mix on opteron, seed 1\n\nPOLICY +MODELLED TIME.*\nbaseline .*\ndino .*\n\n.*no measured speed-up/,
  );
});

test("a recording replays under every policy, and under a user's plugin the same each time", () => {
  const cwd = scratch();
  const simulate = () =>
    JSON.parse(
      bash(`dino simulate ${RECORDING} --json --policies dino,di-plain,di-migrate,./my-policy.mjs`, cwd)
        .stdout,
    );
  bash('dino init plugin', cwd);
  const result = simulate();
  expect(result).toMatchObject({ modelled: true, machine: 'lab' });
  expect(result.policies.map(({ policy }: { policy: string }) => policy)).toEqual([
    'baseline',
    'dino',
    'di-plain',
    'di-migrate',
    './my-policy.mjs',
  ]);
  for (const outcome of result.policies.slice(1))
    expect([outcome.fault, outcome.threadMigrations > 0]).toEqual([null, true]);
  expect(simulate()).toEqual(result);
});

test("another machine's shape comes from its sysfs", () => {
  const cwd = scratch({
    'sys/devices/system/cpu/online': '0-5',
    'sys/devices/system/node/node0/cpulist': '0-1',
    'sys/devices/system/node/node2/cpulist': '2-5',
  });
  const { policies } = JSON.parse(
    bash('dino simulate --json --sysroot . --workload two-kinds --policies dino', cwd).stdout,
  );
  expect(policies[1]).toMatchObject({ policy: 'dino', fault: null, locality: expect.closeTo(1, 1) });
});

test.each([
  ['--workload mx', /Did you mean "mix"/],
  ['--machine xeon', /opteron, epyc, rome/],
  ['--machine epyc --sysroot /', /not both/],
  ['--seed x', /--seed is "x"/],
  ['missing.jsonl', /does not exist/],
])('dino simulate %s is refused with the remedy', (args, message) => {
  expect(bash(`dino simulate ${args}`)).toEqual({
    status: 2,
    stdout: '',
    stderr: expect.stringMatching(message),
  });
});
