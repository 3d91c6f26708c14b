// Whatever the job's surroundings do to dino or to Node, the job starts: managed if possible, and otherwise with one line.
import { chmodSync } from 'node:fs';
import { describe, expect, test } from 'vitest';
import { dino, root } from '../support/project.js';
import { bash, sameUnderDino, scratch, start } from '../support/shell.js';
import { lacksWorkloads } from '../support/workloads.js';

const isRoot = process.geteuid!() === 0;
const JOB = `/bin/sh -c 'read parent </proc/$PPID/comm; echo "under $parent"; exit 7'`;
const MANAGED = { status: 7, stdout: 'under dino run\n', stderr: '' };
const unmanaged = (cause: RegExp) => ({
  status: 7,
  stdout: expect.stringMatching(/^under (?!dino)/),
  stderr: expect.stringMatching(new RegExp(`^dino: the job runs unmanaged: .*${cause.source}.*\n$`)),
});
const script = (path: string, text: string) =>
  `printf '#!/bin/sh\\n%s\\n' '${text}' >${path}; chmod +x ${path}`;

/** Runs `damage` on a copy of the installation in ./copy, and then the job with no other Node in sight. */
const withCopy = (damage: string, run = `copy/bin/dino run -q -- ${JOB}`) =>
  bash(`mkdir -p copy/node_modules; cp -a ${root}/{bin,dist,templates,package.json} copy; ln -s ${root}/node_modules/* copy/node_modules
    sed -i 's|:/usr/bin:|:|' copy/bin/lib/node.sh; mkdir tools; ln -s /usr/bin/{env,bash} tools
    ${damage}
    PATH=$PWD/tools ${run}`);
const withNode = (text: string) => `rm copy/dist/node; ${script('copy/dist/node', text)}`;

describe.skipIf(lacksWorkloads('starting', 'unshare', 'setpriv', 'busybox'))('starting', () => {
  test.each([
    ['an old Node comes first on PATH', `${script('node', 'echo v12.22.9')}; PATH=$PWD:$PATH`],
    ['no Node is on PATH', 'PATH=/nowhere'],
    [
      'LD_LIBRARY_PATH has a libstdc++ that Node cannot use',
      'echo >libstdc++.so.6; export LD_LIBRARY_PATH=$PWD',
    ],
    [
      'a preload kills any shell',
      'LD_PRELOAD=$(gcc -print-file-name=libtsan.so); export LD_PRELOAD; set -- /bin/echo ran',
    ],
  ])('the job is managed where %s', (_, setup) => {
    const result = bash(`set -- ${JOB}; ${setup}; ${dino} run -q -- "$@"`);
    expect(result).toEqual(setup.includes('set --') ? { status: 0, stdout: 'ran\n', stderr: '' } : MANAGED);
  });

  test.each(['noglob', 'errexit:nounset:pipefail', 'allexport:keyword:noclobber'])(
    'and where sh is bash, with SHELLOPTS=%s',
    (options) =>
      expect(bash(`env SHELLOPTS=${options} bash --posix ${dino} run -q -- ${JOB}`)).toEqual(MANAGED),
  );

  test('a trace shows nothing of the environment', () => {
    const { stderr } = bash(`env SHELLOPTS=xtrace:verbose TOKEN=secret bash --posix ${dino} run -q -- true`);
    expect(stderr.split('\n').length).toBeLessThan(4);
    expect(stderr).not.toContain('secret');
  });

  test.each(['LD_PRELOAD=libm.so.6 LAST=1', 'LD_PRELOAD= LAST=1', 'LD_LIBRARY_PATH=/a:/b GLIBC_TUNABLES=x'])(
    'the job gets %s in its place',
    (variables) =>
      expect(sameUnderDino(`env ${variables} $RUN state`).stdout).toContain(variables.split(' ')[0]),
  );

  test('the jobs of dino compare get their variables too', () => {
    const job = `test "$LD_LIBRARY_PATH $NODE_OPTIONS" = "$PWD --x"`;
    const compare = `LD_LIBRARY_PATH=$PWD NODE_OPTIONS=--x dino compare --runs 2`;
    expect(
      bash(`echo >libstdc++.so.6; ${compare} -- sh -c '${job}' && ${compare} --mix '${job}'`).status,
    ).toBe(0);
  });

  test.each([
    ['another on PATH works', `${withNode('exit 1')}; ln -s ${process.execPath} tools`],
    [
      "it needs the job's libraries",
      `${withNode(`[ -n "$LD_LIBRARY_PATH" ] && exec ${process.execPath} "$@"`)}; export LD_LIBRARY_PATH=/module`,
    ],
  ])('where its own Node fails, the job is managed if %s', (_, damage) =>
    expect(withCopy(damage)).toEqual(MANAGED),
  );

  test.each([
    ['is missing', 'rm copy/dist/node', /no node on PATH/],
    [
      'is old',
      `rm copy/dist/node; ${script('tools/node', 'echo v18.20.4')}`,
      /is v18.20.4, and dino needs 20.19/,
    ],
    [
      'cannot be linked',
      withNode('echo "node: version GLIBC_2.28 not found" >&2; echo more; exit 1'),
      /GLIBC_2.28 not found\)/,
    ],
    ['crashes', withNode('kill -SEGV $$'), /does not run dino here/],
    ['ends as if all were well', withNode('exit 0'), /does not run dino here/],
    [
      'hangs',
      `${withNode('exec /bin/sleep 100')}; sed -i s/patience=20/patience=1/ copy/bin/lib/node.sh`,
      /no answer in 1 s/,
    ],
    ['lacks the FFI', 'rm copy/node_modules/{koffi,@koromix}', /Cannot find module 'koffi'/],
    ['gets a script that was cut short', 'truncate -s 9000 copy/dist/main.cjs', /SyntaxError/],
    [
      'lacks what a config file needs',
      'rm copy/node_modules/cosmiconfig; echo "pin: core" >.dinorc',
      /cosmiconfig/,
    ],
    ['has too little data space', 'ulimit -d 20000', /Raise ulimit -d/],
    ['has too little address space', 'ulimit -v 200000', /Raise ulimit -v/],
    ['is never reached', 'rm copy/bin/lib/limits.sh; exec 2> >(exec grep ^dino: >&2)', /shell script failed/],
  ])('the job runs unmanaged where Node %s', (_, damage, cause) =>
    expect(withCopy(damage)).toEqual(unmanaged(cause)),
  );

  test.each(['', '/bin/bash --posix', '/bin/busybox sh'])(
    'an unmanaged job keeps its functions and loader variables (%s)',
    (shell) => {
      const job = `bash -c 'module load; echo "$LD_PRELOAD $LD_LIBRARY_PATH $NODE_OPTIONS \${!__dino*}."'`;
      const setup = `${withNode('exit 1')}; module() { echo "it's $1"; }; export -f module
      export LD_PRELOAD=libm.so.6 LD_LIBRARY_PATH=/lib NODE_OPTIONS=--x`;
      expect(withCopy(setup, `${shell} copy/bin/dino run -- ${job}`).stdout).toBe(
        "it's load\nlibm.so.6 /lib --x .\n",
      );
    },
  );

  test('an environment that fits only once', () => {
    const fill = 'ulimit -s 4096; for i in 1 2 3 4 5 6 7; do export BIG$i=$(printf "%0100000d" $i); done';
    expect(bash(`${fill}; dino run -- ${JOB}`)).toEqual(unmanaged(/too long/));
  });

  test.each(['sh', 'bash --posix'])(
    'a job that is cancelled during the preflight check never starts (%s)',
    async (shell) => {
      const cwd = scratch();
      bash(`mkdir copy; cp -a ${root}/{bin,dist} copy; ${withNode('echo waiting >&7; exec sleep 100')}`, cwd);
      const run = start(['bash', '-c', `exec ${shell} copy/bin/dino run -- echo ran 7>&1`], { cwd });
      await run.waitFor(/waiting/);
      process.kill(run.pid, 'SIGTERM');
      expect([await run.exited, run.output.stdout]).toEqual(['SIGTERM', 'waiting\n']);
    },
  );

  test("with another PID namespace's /proc", () => {
    const { stdout, stderr } = bash('unshare -rpf dino run -- echo ran; unshare -rpf dino attach --pid 1');
    expect([stdout, stderr.match(/another PID namespace/g)?.length]).toEqual(['ran\n', 2]);
  });

  describe.runIf(isRoot)('as a user whom the host does not know', () => {
    const asStranger = (command: string) => {
      const dir = scratch();
      chmodSync(dir, 0o755);
      // The checkout and Node may lie in a private directory.
      const reach = '--inh-caps +dac_read_search --ambient-caps +dac_read_search';
      return bash(
        `setpriv --reuid 54321 --regid 54321 --clear-groups ${reach} env -u HOME bash -c "$COMMAND"`,
        dir,
        { COMMAND: command },
      );
    };

    test.each([1, 5, 20])('with ulimit -u %i', (limit) =>
      expect(asStranger(`ulimit -u ${limit}; exec dino run -- ${JOB}`)).toEqual(unmanaged(/ulimit -u is/)),
    );

    test('with enough processes to spare, dino manages the job', () =>
      expect(asStranger(`ulimit -u 40; exec dino run -q -- ${JOB}`)).toEqual(MANAGED));

    test('commands work, and a path that needs a home says so', () => {
      expect(asStranger('dino doctor && dino config && dino topology && dino run --help')).toMatchObject({
        status: 0,
        stderr: '',
      });
      expect(asStranger("dino config '--record=~/a'").stderr).toMatch(/needs a home directory/);
    });
  });

  test("a cgroup's limit on processes counts too", () => {
    const fake =
      'mount -t tmpfs none /sys/fs/cgroup; mkdir /sys/fs/cgroup/pids; for d in . pids; do cd /sys/fs/cgroup/$d; echo 50 >pids.max; echo 45 >pids.current; done';
    expect(bash(`unshare -rm sh -c '${fake}; exec "$@"' sh dino run -- ${JOB}`)).toEqual(
      unmanaged(/pids.max is 50/),
    );
  });
});
