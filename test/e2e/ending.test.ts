import { describe, expect, test } from 'vitest';
import { range } from '../support/machines.js';
import { bash, sameUnderDino, scratch, start, stateOf, until } from '../support/shell.js';
import { lacksWorkloads } from '../support/workloads.js';

describe.skipIf(lacksWorkloads('how the job ends'))('how the job ends', () => {
  test('every exit code', () => {
    const { stdout } = sameUnderDino(`
      codes() { for code in $(seq $1 $2); do ending $RUN sh -c "exit $code"; done; }
      codes 128 255 >high & codes 0 127; wait; cat high`);
    expect(stdout).toBe(
      range(256)
        .map((code) => `exit ${code}\n`)
        .join(''),
    );
  });

  test('death by a signal is death by that signal', () => {
    const harmless = [17, 18, 19, 20, 21, 22, 23, 28];
    const fatal = range(64, 1).filter((signal) => !harmless.includes(signal));
    const { stdout } = sameUnderDino(
      `ulimit -c 0; for n in ${fatal.join(' ')}; do ending $RUN sh -c "kill -$n \\$\\$"; done`,
    );
    expect(stdout).toBe(fatal.map((signal) => `signal ${signal}\n`).join(''));
  });

  test('dino leaves no core file of its own', () => {
    expect(
      bash(`ulimit -c unlimited; ending dino run --quiet -- sh -c 'ulimit -c 0; kill -ABRT $$'; ls`).stdout,
    ).toBe('signal 6\n');
  });

  test('a closed pipe ends the job with SIGPIPE', () => {
    expect(sameUnderDino('$RUN yes | head -n 1; echo ${PIPESTATUS[0]}').stdout).toBe('y\n141\n');
  });

  test.each([
    ['missing', 127, /missing: command not found/],
    ['./missing', 127, /not found/],
    ['./bad-interpreter', 127, /interpreter/],
    ["''", 127, /not found/],
    ['./plain', 126, /permission denied.*chmod/],
    ['./directory', 126, /permission denied/],
    ['./garbage', 126, /not a program/],
  ])('%s gives %d, as in a shell, and a cause', (command, code, cause) => {
    const dir = scratch({
      plain: '',
      'directory/x': '',
      garbage: '\x01\0\0\0',
      'bad-interpreter': '#!/nowhere\n',
    });
    bash('chmod +x garbage bad-interpreter', dir);
    expect(bash(`${command}; exit $?`, dir).status).toBe(code);
    expect(bash(`dino run -- ${command}`, dir)).toEqual({
      status: code,
      stdout: '',
      stderr: expect.stringMatching(cause),
    });
  });

  test('a script with no shebang runs, and PATH is searched past a file that cannot', () => {
    const dir = scratch({ 'a/job': 'echo wrong', 'b/job': 'echo "right $1"; exit 3' });
    expect(sameUnderDino('chmod +x b/job; PATH=$PWD/a:$PWD/b:$PATH; $RUN job now', dir)).toMatchObject({
      stdout: 'right now\n',
      status: 3,
    });
  });

  test('dino does not wait for what the job leaves behind, or end it', async () => {
    const job = start([
      'dino',
      'run',
      '--',
      'sh',
      '-c',
      'sleep 1000 >/dev/null 2>&1 & echo $!; read x; exit 4',
    ]);
    const leftBehind = Number((await job.waitFor(/(\d+)\n/))[1]);
    job.child.stdin!.end('\n');
    expect(await job.exited).toBe(4);
    await job.closed;
    await until(() => stateOf(leftBehind)).toBe('S');
  });

  test("an orphan's exit status is not taken for the job's", () => {
    const script = `$RUN sh -c '(sh -c "echo \\$\\$ >pid; exit 9" &); until [ -s pid ] && ! [ -e /proc/$(cat pid) ]; do sleep 0.05; done; exit 5'`;
    expect(bash(`RUN='dino run --quiet --'; ${script}`).status).toBe(5);
  });
});
