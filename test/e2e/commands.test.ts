import { readFileSync } from 'node:fs';
import { availableParallelism } from 'node:os';
import { release } from 'node:os';
import { describe, expect, test } from 'vitest';
import { bash, scratch, start } from '../support/shell.js';
import { lacksWorkloads } from '../support/workloads.js';

const json = (...args: Parameters<typeof bash>) => JSON.parse(bash(...args).stdout);

describe('dino topology', () => {
  test('shows what this process may use', () => {
    expect(json('dino topology --json').allowed.cpus).toHaveLength(availableParallelism());
    const first = json('dino topology --json').allowed.cpus[0];
    expect(json(`taskset -c ${first} dino topology --json`).domains).toMatchObject([{ cpus: [first] }]);
    expect(bash(`taskset -c ${first} dino topology`).stdout).toContain(`This process may use CPU ${first} `);
  });

  test('with --sysroot divides all online CPUs, whatever its own affinity', () => {
    const dir = scratch({
      'sys/devices/system/cpu/online': '0-5',
      'sys/devices/system/node/node0/cpulist': '0-1',
      'sys/devices/system/node/node2/cpulist': '2-5',
    });
    expect(json('dino topology --json --sysroot .', dir)).toMatchObject({
      cpus: [0, 1, 2, 3, 4, 5],
      nodes: [
        { id: 0, cpus: [0, 1] },
        { id: 2, cpus: [2, 3, 4, 5] },
      ],
      domains: [{ cpus: [0, 1] }, { cpus: [2, 3, 4, 5] }],
    });
  });
});

describe('dino config', () => {
  test('shows each value and where it came from', () => {
    const dir = scratch({ 'project/.dinorc.yaml': 'pin: core' });
    const { stdout } = bash('cd project; DINO_INTERVAL=2 dino config --policy none', dir);
    expect(stdout).toMatch(/^policy +none +--policy$/m);
    expect(stdout).toMatch(/^interval +2 +DINO_INTERVAL$/m);
    expect(stdout).toMatch(new RegExp(`^pin +core +${dir}/project/.dinorc.yaml$`, 'm'));
    expect(json('dino config --json', dir).options.pin).toEqual({ value: 'domain', origin: 'default' });
  });

  test('a bad file stops a job before it starts', () => {
    const { stdout, stderr } = bash(
      'dino run -- echo ran; echo $?',
      scratch({ '.dinorc.yaml': 'polcy: none' }),
    );
    expect([stdout, stderr]).toEqual([
      '125\n',
      expect.stringMatching(/^dino: .*\.dinorc\.yaml: unknown key "polcy"\. Did you mean "policy"\?\n$/),
    ]);
  });
});

describe.skipIf(lacksWorkloads('dino init and doctor'))('dino init and doctor', () => {
  test('the config loads, is never overwritten, and is not named by piped input', () => {
    const dir = scratch();
    expect(
      json('echo other | dino init config >&2; dino config --json --profile gpu', dir).options[
        'respect-bindings'
      ].value,
    ).toBe(true);
    expect(bash('echo mine >.dinorc.yaml; dino init config', dir)).toMatchObject({
      status: 2,
      stderr: expect.stringContaining('exists already'),
    });
    expect(readFileSync(`${dir}/.dinorc.yaml`, 'utf8')).toBe('mine\n');
  });

  test('the plugin runs as written', async () => {
    const cwd = scratch({
      'watch.mjs': `import mine from './my-policy.mjs';
        export default { ...mine, create(options) {
          const policy = mine.create(options);
          return { decide(snapshot) { const plan = policy.decide(snapshot); console.log(plan.placements.length, 'placed'); return plan; } };
        } };`,
    });
    bash('dino init plugin', cwd);
    const run = start(
      [
        'dino',
        'run',
        '--no-counters',
        '--interval=0.3',
        '--policy=./watch.mjs',
        '--',
        'sh',
        '-c',
        'stream 1 & stream 1',
      ],
      { cwd },
    );
    await run.waitFor(/(dino: 2 placed\n){3}/, 'stderr');
    expect(run.output.stderr).not.toContain('dropped');
  });

  test('doctor notices counters that class the known loops wrongly, and describes the machine', () => {
    const { checks, system } = json(
      'DINO_MISS_EVENTS=task-clock DINO_INSTRUCTION_EVENT=cpu-clock dino doctor --json',
    );
    expect(checks.counters).toMatchObject({
      status: 'limited',
      detail: expect.stringMatching(/wrong class for spin$/),
    });
    expect(system).toMatchObject({
      kernel: release(),
      pageBytes: expect.any(Number),
      topology: { cpus: expect.any(Array) },
    });
    expect(json('DINO_ADDRESS_SOURCE=page-faults dino doctor --json').checks.sampling.sources).toMatchObject([
      { source: 'page-faults', status: 'ok' },
    ]);
  });

  test('doctor tries each capability, and names the remedy for a blocked one', () => {
    const { checks, uses } = json('dino doctor --json');
    expect(Object.keys(checks)).toEqual([
      'cpuset',
      'threads',
      'counters',
      'footprint',
      'sampling',
      'affinity',
      'movePages',
      'balancing',
    ]);
    expect([checks.affinity.status, checks.footprint.status]).toEqual(['ok', 'ok']);
    expect(uses.intensity).toBe(checks.counters.status === 'ok' ? 'counters' : 'footprint');
    expect(json('deny move_pages dino doctor --json')).toMatchObject({
      checks: {
        movePages: {
          status: 'unavailable',
          remedy: expect.stringContaining('--security-opt seccomp=unconfined'),
        },
      },
      uses: { hotPages: null },
    });
    expect(bash('deny sched_setaffinity dino doctor').stdout).toMatch(
      /unavailable +Affinity: a seccomp[^]*To unlock more:[^]*Affinity: allow/,
    );
  });
});

test.each([
  ['ru', 'run'],
  ['run --resp', '--respect-bindings'],
  ['run --policy di-', 'di-plain di-migrate'],
  ['run --pin = c', 'core'],
  ['init p', 'plugin'],
  ['run -- mktem', 'mktemp'],
  ['run -- app --po', ''],
])('bash completes "dino %s"', (line, expected) => {
  const script = `source <(dino completion bash); COMP_WORDS=(dino ${line}); COMP_CWORD=$((\${#COMP_WORDS[@]} - 1)); _dino; echo $(printf '%s\\n' "\${COMPREPLY[@]}" | uniq)`;
  expect(bash(script).stdout).toBe(`${expected}\n`);
});

test.each([
  'run',
  'attach',
  'top',
  'report',
  'compare',
  'calibrate',
  'simulate',
  'slurm',
  'topology',
  'doctor',
  'config',
  'init',
  'completion',
])('dino %s --help has examples', (command) => {
  expect(bash(`dino ${command} --help`)).toMatchObject({
    status: 0,
    stdout: expect.stringMatching(new RegExp(`EXAMPLES[^]*dino ${command}`)),
  });
});

test.each([
  ['./a.out -n', /To start a job, write: dino run -- \.\/a\.out -n\n/],
  ['--quiet run -- true', /as in: dino run --quiet -- true\n/],
  ['topolgy', /Did you mean "topology"/],
  ['topology --sysroot /nowhere', /no CPUs under \/nowhere.*--sysroot/],
  ['init', /config\|plugin/],
  ['init config no/such/file', /cannot be written/],
  ['completion fish', /bash, zsh/],
  ['attach', /exactly one of --pid, --cgroup and --slurm-job/],
  ['attach --pid 4194304', /no process 4194304/],
  ['attach --slurm-job 7_1', /must be a number.*squeue/],
  ['attach --slurm-job 7', /no process in SLURM job 7/],
  ['attach --cgroup /tmp', /not a cgroup/],
  ['report missing.jsonl', /does not exist/],
  ['compare ./app', /command after "--"/],
  ['compare --runs 1 -- true', /--runs is "1", but must be a whole number from 2/],
  ['compare --policies din -- true', /Did you mean "dino"/],
  ['compare --sweep-k big -- true', /or "resident"/],
])('dino %s is refused with the remedy', (args, message) => {
  expect(bash(`dino ${args}`)).toEqual({ status: 2, stdout: '', stderr: expect.stringMatching(message) });
});
