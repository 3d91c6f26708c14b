// Each case runs bare and under dino, and the job must see the same.
import { describe, expect, test } from 'vitest';
import { dino } from '../support/project.js';
import { bash, sameUnderDino, scratch, start, until } from '../support/shell.js';
import { lacksWorkloads } from '../support/workloads.js';

// The shell sets `_` to the program that it starts, so that goes through env in both runs.
const state = (before: string, args = '', launcher = '') =>
  sameUnderDino(`${before}\n${launcher} env $RUN state ${args}`).stdout;

describe.skipIf(lacksWorkloads('what the job inherits', 'busybox'))('what the job inherits', () => {
  test('arguments: empty, repeated, like flags of dino or Node, and not UTF-8', () => {
    const seen = state(
      '',
      `-n 4 ./app -n 100 '' -- --help --version --env-file=x --policy ' a  b' $'caf\\xe9' $'a\\nb' '*' ''`,
    );
    expect(seen).toContain('arg -n\narg 4\narg ./app\narg -n\narg 100\narg \narg --\narg --help\n');
    expect(seen).toContain('arg caf\\xe9\n');
  });

  test('the environment: bash functions, odd names and bytes, order, and variables meant for Node', () => {
    const seen = state(
      `module() { echo "$@"; }; export -f module
       export LATIN=$'caf\\xe9' EMPTY= NODE_OPTIONS='--require ./missing.js' NODE_CHANNEL_FD=9 NODE_DEBUG='*' DEBUG='*' NODE_EXTRA_CA_CERTS=/nowhere`,
      '',
      `env 'odd.name=1' '1st=2' IFS=0 OPTIND=3 PWD=/elsewhere`,
    );
    expect(seen).toMatch(/env BASH_FUNC_module%%=/);
    expect(seen).toContain('env NODE_OPTIONS=--require ./missing.js\n');
  });

  test('an environment of half a megabyte, and an empty one', () => {
    expect(
      state('for i in 1 2 3 4 5; do export BIG$i=$(printf "%0100000d" $i); done').length,
    ).toBeGreaterThan(500_000);
    const empty = sameUnderDino(`env -i PATH=$(dirname $(which node)) \${RUN/dino/${dino}} $(which state)`);
    expect(empty.stdout.match(/^env /gm)).toHaveLength(1);
  });

  test('every descriptor, and none of its own', () => {
    const seen = state('exec 3</dev/null 9>>log 10</dev/zero 11> >(cat) 17<. 255</dev/null 900</dev/null');
    expect(seen.match(/(?<=^fd )\d+/gm)).toEqual(
      expect.arrayContaining(['0', '1', '2', '3', '9', '10', '11', '17', '255', '900']),
    );
  });

  test.each(['<&-', '2>&-', '<&- 2>&-', '>&-'])(
    'a standard descriptor closed with %s stays closed',
    (closed) => {
      const { stdout, stderr } = sameUnderDino(`env $RUN state ${closed}`);
      expect((stdout + stderr).match(/^fd [012] /gm)).toHaveLength(3 - closed.split(' ').length);
    },
  );

  test('limits, umask, niceness and affinity', () => {
    expect(
      state('ulimit -Sn 200; ulimit -Ss 4000; ulimit -c 0; umask 027', '', 'nice -n 3 taskset -c 0'),
    ).toContain('limit 7 200 ');
  });

  test('ignored and blocked signals', () => {
    const seen = state('', '', 'env --ignore-signal=HUP,QUIT,PIPE,USR1,40 --block-signal=USR2,TERM,41');
    expect(seen).toContain('SigBlk:\t0000010000004800\nSigIgn:\t0000008000001205\n');
  });

  test.each(['bash --posix', 'busybox sh'])('signals and descriptors where /bin/sh is %s', (shell) => {
    for (const signals of ['--ignore-signal=HUP', '--ignore-signal=QUIT --block-signal=USR2']) {
      sameUnderDino(`exec 7</dev/null; env ${signals} \${RUN/dino/${shell} ${dino}} state`);
    }
  });

  test('a working directory that has been deleted', () => {
    const script = 'mkdir gone; cd gone; rmdir ../gone; env $RUN state 2>/dev/null';
    expect(sameUnderDino(script).stdout).toContain('cwd gone');
  });

  test('blocking and non-blocking stdio stay so, during the job and after it', () => {
    const flags = 'grep -h flags /proc/self/fdinfo/[012]';
    const script = `echo | { dd iflag=nonblock count=0 status=none; $RUN sh -c 'sleep 0.5; ${flags}'; ${flags}; } 2>&1 | cat`;
    expect(sameUnderDino(script).stdout).toMatch(/^flags:\t04000\nflags:\t01\n/);
  });

  test('stdio stays as it was when oclif, a config file and a plugin have been loaded', () => {
    const dir = scratch({ '.dinorc.yaml': 'pin: core' });
    bash('dino init plugin', dir);
    const flags =
      '--policy ./my-policy.mjs --policy-options move-memory=false --leave-alone a --leave-alone b';
    sameUnderDino(`echo | env \${RUN/run/run ${flags}} state 2>&1 | cat`, dir);
  });

  test('piped input reaches the job whole, and what it leaves is left', () => {
    expect(sameUnderDino(`printf 'one\\ntwo\\n' | { $RUN sh -c 'read x; echo "job $x"'; cat; }`).stdout).toBe(
      'job one\ntwo\n',
    );
  });

  test('a reader sees the end of the output when the job closes it', async () => {
    const job = start(['dino', 'run', '--', 'sh', '-c', 'exec >&-; read x']);
    await until(() => job.child.stdout!.readableEnded).toBe(true);
    job.child.stdin!.end('\n');
    expect(await job.exited).toBe(0);
  });

  test('its own words go to stderr only', () => {
    expect(bash('dino run -- sh -c "echo out; sleep 0.5"')).toMatchObject({
      stdout: 'out\n',
      stderr: expect.stringMatching(/^(dino: .*\n)+$/),
    });
  });
});
