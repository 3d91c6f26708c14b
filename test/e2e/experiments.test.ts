import { existsSync, readFileSync } from 'node:fs';
import { expect, test } from 'vitest';
import { root } from '../support/project.js';
import { bash, scratch, start, stateOf, until } from '../support/shell.js';

const COUNT = 'n=$(cat count 2>/dev/null || echo 0); echo $((n + 1)) >count';

test('identical arms give "no measurable difference"', () => {
  // Both runs of a round take the same time, and the rounds differ by far more than the machine's noise.
  const cwd = scratch({ job: `${COUNT}; sleep 0.$(((n + 1) / 2))` });
  const { stdout, stderr, status } = bash('dino compare --runs 5 --policies bare -- sh job', cwd);
  expect([status, stdout.match(/no measurable difference/g)?.length], stdout).toEqual([0, 3]);
  expect(stderr).toMatch(/Round 5 of 5: bare [\d.]+ s, bare again [\d.]+ s/);
});

test("a failed run is reported with its output and not averaged, and the job's words are its own", () => {
  const cwd = scratch({ job: `${COUNT}; echo "$*" >words; [ $n != 3 ] || { echo broke; exit 9; }` });
  const { stdout, status } = bash(
    `TMPDIR=$PWD dino compare --json --runs 2 --sweep-k 64 -- sh job -n 4 --help -n 1`,
    cwd,
  );
  const { commands, failures } = JSON.parse(stdout);
  expect([status, readFileSync(`${cwd}/words`, 'utf8')]).toEqual([1, '-n 4 --help -n 1\n']);
  expect(commands[0].arms.map(({ name }: { name: string }) => name)).toEqual(['bare', 'dino K=64']);
  expect(commands[0].arms.flatMap(({ seconds }: { seconds: number[] }) => seconds)).toHaveLength(3);
  expect(failures).toEqual([expect.objectContaining({ round: 2, failure: 'exit code 9' })]);
  expect(readFileSync(failures[0].log, 'utf8')).toBe('broke\n');
});

test('in a mix, each command is restarted until all have finished three times, and its second run counts', () => {
  const cwd = scratch({
    slow: `${COUNT}; [ $n = 1 ] && sleep 1 || sleep 0.1`,
    quick: 'echo >>quick-runs; sleep 0.05',
  });
  bash(`node ${root}/dist/mix.js result 'sh slow' 'sh quick'`, cwd);
  expect(readFileSync(`${cwd}/count`, 'utf8')).toBe('3\n');
  expect(readFileSync(`${cwd}/quick-runs`, 'utf8').length).toBeGreaterThan(3);
  expect(JSON.parse(readFileSync(`${cwd}/result`, 'utf8'))[0]).toBeGreaterThan(1);
  const { commands } = JSON.parse(bash(`dino compare --json --runs 2 --mix true --mix 'sleep 0.01'`).stdout);
  expect(commands).toMatchObject([
    { command: 'true' },
    { command: 'sleep 0.01', arms: [{ seconds: { length: 2 } }, { name: 'dino' }] },
  ]);
});

test('an interrupt ends the run under way, and the finished ones are still reported', async () => {
  const cwd = scratch({ job: `${COUNT}; [ $n -lt 5 ] || { echo $$ >pid; exec sleep 600; }` });
  const compare = start(['dino', 'compare', '--json', '--', 'sh', 'job'], { cwd });
  await until(() => existsSync(`${cwd}/pid`) && readFileSync(`${cwd}/pid`, 'utf8')).toMatch(/\n/);
  process.kill(compare.pid, 'SIGINT');
  await compare.closed;
  expect([await compare.exited, stateOf(Number(readFileSync(`${cwd}/pid`, 'utf8')))]).toEqual([130, 'gone']);
  expect(JSON.parse(compare.output.stdout)).toMatchObject({
    interrupted: true,
    failures: [],
    commands: [{ arms: [{ seconds: { length: 2 } }, {}] }],
  });
});

test('with too few nodes, calibrate says so and proposes nothing', () => {
  expect(bash('taskset -c 0 dino calibrate')).toMatchObject({
    status: 0,
    stdout: expect.stringMatching(/^# Nothing is proposed: .*two nodes.*\n(#.*\n)*$/),
  });
});

test('a bundled stressor takes longer for an access with more work in between', () => {
  const [plain, thoughtful] = [0, 2000].map((think) =>
    Number(bash(`node ${root}/dist/stressor.js 1 ${think} 0.1`).stdout.split('ready\n')[1]),
  );
  expect(thoughtful).toBeGreaterThan(10 * plain!);
});
