// The two places that worker.ts can run in.
import { fork } from 'node:child_process';
import type { Readable } from 'node:stream';
import { Worker } from 'node:worker_threads';
import { messageOf } from '../../util/errors.js';
import { packageFile } from '../../util/paths.js';
import { nodeFlags } from './confine.js';
import type { Answer, Request } from './worker.js';

export interface Runner {
  /** What the plugin prints. */
  readonly output: readonly Readable[];
  send(request: Request): void;
  end(): void;
}

export type StartRunner = (onAnswer: (answer: Answer) => void, onEnd: (why: string) => void) => Runner;

const SCRIPT = 'dist/policy-worker.js';

/** Nothing that the plugin does there can crash the supervisor, add to its memory, or reach its descriptors. */
export const inProcess: StartRunner = (onAnswer, onEnd) => {
  const child = fork(packageFile(SCRIPT), {
    execArgv: nodeFlags(),
    serialization: 'advanced',
    stdio: ['ignore', 'pipe', 'pipe', 'ipc'],
  });
  let isOutOfMemory = false;
  child.stderr?.on('data', (words) => (isOutOfMemory ||= /out of memory|OOM|bad_alloc/.test(String(words))));
  child.on('message', onAnswer).on('error', ({ message }) => onEnd(message));
  child.on('close', (_, signal) =>
    onEnd(isOutOfMemory ? 'it reached its memory limit' : signal ? `it died of ${signal}` : 'it exited'),
  );
  return {
    output: child.stdout ? [child.stdout] : [],
    // A write fails if the process has died, which the close event reports.
    send: (request) => void child.send?.(request, () => {}),
    end: () => void child.kill('SIGKILL'),
  };
};

/** For a supervisor that its owner must not debug: a new process can be traced while it starts, and a thread cannot. */
export const inThread: StartRunner = (onAnswer, onEnd) => {
  const worker = new Worker(packageFile(SCRIPT), { stdout: true, stderr: true });
  worker.on('message', onAnswer).on('error', (error) => onEnd(messageOf(error)));
  worker.on('exit', () => onEnd('it exited'));
  return {
    output: [worker.stdout, worker.stderr],
    send: (request) => worker.postMessage(request),
    end: () => void worker.terminate(),
  };
};
