import { spawn, spawnSync, type SpawnOptions } from 'node:child_process';
import { mkdirSync, mkdtempSync, readFileSync, realpathSync, writeFileSync } from 'node:fs';
import { rm } from 'node:fs/promises';
import { tmpdir } from 'node:os';
import { dirname, join } from 'node:path';
import { expect, onTestFinished } from 'vitest';
import { root } from './project.js';

/** A directory for one test, holding these files. */
export function scratch(files: Record<string, string | Buffer> = {}) {
  const dir = realpathSync(mkdtempSync(join(tmpdir(), 'dino-test-')));
  // A process that is still ending may add a file.
  onTestFinished(() => rm(dir, { recursive: true, force: true, maxRetries: 10 }));
  for (const [name, content] of Object.entries(files)) {
    mkdirSync(dirname(join(dir, name)), { recursive: true });
    writeFileSync(join(dir, name), content);
  }
  return dir;
}

/** dino and the workloads are on PATH, and none of the developer's own settings apply. */
export const environment = (home: string) => ({
  PATH: [
    `${root}/bin`,
    `${root}/test/workloads/build`,
    dirname(process.execPath),
    '/usr/local/bin:/usr/bin:/bin',
  ].join(':'),
  HOME: home,
  LANG: 'C.UTF-8',
});

/** MPICH's mpirun dies of SIGPIPE now and then if its input ends just as a short job does. */
export const ENDLESS_INPUT = 'exec 0<> <(:)';

export function bash(script: string, cwd = scratch(), env: Record<string, string> = {}) {
  const { stdout, stderr, status, error } = spawnSync('bash', ['--norc', '-c', script], {
    cwd,
    env: { ...environment(cwd), ...env },
    encoding: 'utf8',
    timeout: 100_000,
    killSignal: 'SIGKILL',
    maxBuffer: 2 ** 26,
  });
  // What a script that timed out has left running would make later tests fail too. Its home marks all of that.
  if (error)
    spawnSync('sh', ['-c', 'kill -9 $(grep -lzxF "HOME=$0" /proc/[0-9]*/environ | cut -d/ -f3)', cwd]);
  return { stdout, stderr, status };
}

/** Runs a script with `$RUN` empty and then with dino in it, checks that nothing differs, and returns the result. */
export function sameUnderDino(script: string, cwd = scratch()) {
  const [bare, wrapped] = ['', 'dino run --quiet --'].map((run) => bash(`RUN='${run}'\n${script}`, cwd));
  expect(wrapped).toEqual(bare);
  return bare!;
}

/** Starts a command that leads a session of its own, all of which is killed after the test. */
export function start([command, ...args]: string[], options: SpawnOptions & { cwd?: string } = {}) {
  const cwd = options.cwd ?? scratch();
  const child = spawn(command!, args, { cwd, env: environment(cwd), detached: true, ...options });
  const output = { stdout: '', stderr: '' };
  child.stdout!.on('data', (bytes) => (output.stdout += bytes));
  child.stderr!.on('data', (bytes) => (output.stderr += bytes));
  onTestFinished(() => void spawnSync('pkill', ['-KILL', '-s', String(child.pid)]));
  return {
    child,
    pid: child.pid!,
    output,
    exited: new Promise<number | string>((resolve) =>
      child.on('exit', (code, signal) => resolve(code ?? signal!)),
    ),
    closed: new Promise((resolve) => child.on('close', resolve)),
    async waitFor(pattern: RegExp, stream: 'stdout' | 'stderr' = 'stdout') {
      await until(() => output[stream]).toMatch(pattern);
      return pattern.exec(output[stream])!;
    },
  };
}

export const until = <T>(value: () => T) => expect.poll(value, { timeout: 30_000, interval: 10 });

export const childrenOf = (pid: number) =>
  readFileSync(`/proc/${pid}/task/${pid}/children`, 'utf8').match(/\d+/g)?.map(Number) ?? [];

export const supervisorOf = (pid: number) =>
  childrenOf(pid).find((child) =>
    readFileSync(`/proc/${child}/cmdline`, 'utf8').startsWith('dino supervisor'),
  );

/** A letter as in ps, or `gone`. */
export function stateOf(pid: number) {
  try {
    return /\) (\w)/.exec(readFileSync(`/proc/${pid}/stat`, 'utf8'))![1]!.replace('Z', 'gone');
  } catch {
    return 'gone';
  }
}
