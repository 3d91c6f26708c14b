import { readFileSync } from 'node:fs';
import { describe, expect, test } from 'vitest';
import { root } from '../support/project.js';
import { bash, scratch, start } from '../support/shell.js';
import { lacksWorkloads } from '../support/workloads.js';

const perfIsForbidden =
  process.getuid!() !== 0 && Number(readFileSync('/proc/sys/kernel/perf_event_paranoid', 'utf8')) > 2;

/** Prints each snapshot, so that a test can wait for what dino has seen. */
const SPY = `export default { apiVersion: 1, name: 'spy', options: { greeting: 'hello', loud: false, size: 1 }, create: (options) => ({
  decide({ threads, source }) {
    console.log(JSON.stringify(options), source, threads.map((thread) => thread.name + '=' + thread.intensity).sort().join(' '));
    return { placements: [] };
  } }) };`;

async function watch(
  flags: string[],
  job: string,
  seen: RegExp,
  files: Record<string, string> = { 'spy.mjs': SPY },
) {
  const run = start(
    [
      'dino',
      'run',
      '--interval=0.4',
      '--verbose',
      '--policy=./spy.mjs',
      ...flags,
      '--',
      'bash',
      '-c',
      `${job}\nread x`,
    ].filter((word) => word !== '--policy=./spy.mjs' || !flags.includes('--policy')),
    { cwd: scratch(files) },
  );
  const match = await run.waitFor(seen, 'stderr');
  run.child.stdin!.end('\n');
  await run.exited;
  await run.waitFor(/nothing was changed/, 'stderr');
  return { match, stderr: run.output.stderr };
}

describe.skipIf(lacksWorkloads('dino run'))('dino run', () => {
  test('the footprint tells a stream from a spinner, and the summary says so', async () => {
    const { stderr } = await watch(
      ['--no-counters', '--address-source=off'],
      `stream 128 & ln -s $(which yes) $'spin\\e[0m'; ./spin* >/dev/null &`,
      /footprint spin\S+ stream=\d/,
    );
    expect(stderr).toMatch(
      /footprint estimate; no counters: they are turned off\n.*1 devil \(stream\).*\n.*1 turtle \(spin\\x1b\[0m\)/,
    );
    expect(stderr).not.toContain('\x1b');
  });

  test.skipIf(perfIsForbidden)(
    'counters give each thread its own rate, here page faults per 1000 ns',
    async () => {
      const events = [
        '--miss-events',
        'minor-faults,major-faults',
        '--instruction-event',
        'task-clock',
        '--devil-threshold',
        '0.01',
      ];
      const { match, stderr } = await watch(
        events,
        'faults & stream 1 &',
        /counters faults=(\S+) stream=(\S+)\n/,
      );
      expect(Number(match[1])).toBeGreaterThan(0.01);
      expect(Number(match[2])).toBe(0);
      expect(stderr).toMatch(
        /perf counters: minor-faults\+major-faults per 1000 task-clock\n.*1 devil \(faults\).*\n.*1 turtle \(stream\)/,
      );
    },
  );

  test('descendants are found when reparented, in another group or session, and after exec', async () => {
    const job = `(stream 1 &); set -m; stream 1 & set +m; setsid timeout 20 stream 1 & sh -c 'read x </dev/null; sleep 0.5; exec stream 1' &
      trap 'pkill -P $PPID -x stream; kill $(jobs -p)' EXIT`;
    await watch(['--no-counters'], job, /footprint( stream=\S+){4}\n/);
  });

  test("a child that dino's process had before the job is not part of it", async () => {
    const cwd = scratch({ 'spy.mjs': SPY });
    const run = start(
      [
        'bash',
        '-c',
        'yes >/dev/null & exec dino run --no-counters --interval 0.4 --policy ./spy.mjs -- sh -c "stream 1 & stream 1"',
      ],
      { cwd },
    );
    await run.waitFor(/(footprint stream=\S+ stream=.*\n.*){3}/, 'stderr');
    expect(run.output.stderr).not.toContain('yes');
  });

  test('a plugin gets its options in the types of their defaults', async () => {
    await watch(
      ['--policy-options', 'loud=true', '--policy-options', 'size=2.5'],
      '',
      /\{"greeting":"hello","loud":true,"size":2.5\}/,
    );
  });

  test.each([
    [
      'an ES module package',
      'spy',
      {
        'node_modules/spy/package.json': '{"exports":{"import":"./spy.mjs"}}',
        'node_modules/spy/spy.mjs': SPY,
      },
    ],
    [
      'a scoped CommonJS package',
      '@lab/spy',
      {
        'node_modules/@lab/spy/package.json': '{}',
        'node_modules/@lab/spy/index.js': SPY.replace('export default', 'module.exports ='),
      },
    ],
    ['a directory', './spy', { 'spy/package.json': '{"main":"spy.mjs"}', 'spy/spy.mjs': SPY }],
  ])('a plugin can be %s', async (_, policy, files) => {
    await watch(['--policy', policy], '', /greeting/, files);
  });

  test.each([
    ['', /Put its command after "--"/],
    ['touch ran', /dino run -- touch ran/],
    ['mpirun -n 4 touch ran', /Put the job's command after "--"/],
    ['--polcy none -- touch ran', /--polcy is not a flag.*"--policy"/],
    ['--policy di-plian -- touch ran', /Did you mean "di-plain"/],
    ['--policy ./missing.js -- touch ran', /no policy at .*missing.js/],
    ['--policy -- touch ran', /--policy expects a value/],
    ['--interval soon -- touch ran', /--interval is "soon", but must be a time/],
    ['--pin cores -- touch ran', /Did you mean "core"/],
    ['--pin socket -- touch ran', /one of domain, core\.\n$/],
    ['-q touch --version', /dino run --quiet -- touch --version\n$/],
    ['--policy none extra -- touch ran', /"extra" is neither a flag nor the value of one/],
    ['-n 4 -- touch ran', /-n is not a flag.*flags of the job come after/],
    ['--counters=maybe -- touch ran', /--counters is "maybe", but must be true or false/],
    ["--$'\\u00a0'touch ran", /no-break space/],
    ['--miss-events l3 -- touch ran', /--miss-events is "l3".*r412e/],
    [
      '--policy ./spy.mjs --policy-options lout=true -- touch ran',
      /--policy-options: spy has no option "lout".*"loud"/,
    ],
    ['--policy ./spy.mjs --policy-options size=big -- touch ran', /"size" must be a number/],
  ])('dino run %s stops before the job, with the cause', (args, cause) => {
    const { stdout, stderr } = bash(`dino run ${args}; echo $?; ls`, scratch({ 'spy.mjs': SPY }));
    expect(stdout).toBe('125\nspy.mjs\n');
    expect(stderr).toMatch(cause);
    expect(stderr).toMatch(/^(dino: .*\n){1,2}$/);
  });

  test('the modelled half of the demo spreads the hungry ranks and their memory', () => {
    const command = `cd ${root}; node_modules/.bin/tsx --tsconfig src/tsconfig.json test/demo/modelled-server.ts`;
    const { stdout } = bash(command);
    expect(stdout).toMatch(/^Modelled, not measured[^]*^node 1 +#{16} +16 GiB .*\nnode 2 +\.{16} +0 MiB /m);
    expect(stdout.match(/ #{4}\.{12} (39|4[0-3])\d\d MiB$/gm)).toHaveLength(8);
  });
});
