import { spawn, type ChildProcess, type SpawnOptions } from 'node:child_process';
import { constants } from 'node:os';
import { setTimeout } from 'node:timers/promises';
import { codeOf } from '../../util/errors.js';
import { callersVariables } from '../../util/saved-environment.js';

const GRACE_MS = 5000;

export interface Child {
  readonly process: ChildProcess;
  /** How it failed, or undefined if it succeeded. */
  readonly ended: Promise<string | undefined>;
  /** Ends it and the rest of its process group. */
  stop(): Promise<void>;
}

const running = new Set<Child>();
let interruption: NodeJS.Signals | undefined;

/** Starts a command in a process group of its own. A script of dino's needs dino's `env`, in which Node works. */
export function startChild(
  [command, ...args]: readonly string[],
  stdio: SpawnOptions['stdio'],
  env = callersVariables(),
): Child {
  throwIfInterrupted();
  const started = spawn(command!, args, { stdio, env, detached: true });
  const ended = new Promise<string | undefined>((resolve) => {
    started.on('error', (error) =>
      resolve(
        codeOf(error) === 'ENOENT'
          ? `${command} was not found`
          : `${command} could not be started (${codeOf(error)})`,
      ),
    );
    started.on('exit', (code, signal) =>
      resolve(signal ? `killed by ${signal}` : code === 0 ? undefined : `exit code ${code}`),
    );
  });
  const signalGroup = (signal: NodeJS.Signals): void => {
    try {
      // Only while its leader lives is the group's id sure to be this group's.
      if (running.has(child) && started.pid) process.kill(-started.pid, signal);
    } catch {
      return;
    }
  };
  const child: Child = {
    process: started,
    ended,
    async stop() {
      signalGroup('SIGTERM');
      await Promise.race([ended, setTimeout(GRACE_MS, undefined, { ref: false })]);
      signalGroup('SIGKILL');
      await ended;
    },
  };
  running.add(child);
  void ended.then(() => running.delete(child));
  return child;
}

export class Interrupted extends Error {
  readonly exitCode: number;

  constructor(signal: NodeJS.Signals) {
    super(`interrupted by ${signal}`);
    this.exitCode = 128 + constants.signals[signal];
  }
}

export function throwIfInterrupted(): void {
  if (interruption) throw new Interrupted(interruption);
}

export const stopChildren = async (): Promise<void> =>
  void (await Promise.all([...running].map((child) => child.stop())));

/** The children are out of the terminal's reach, so an interrupt is passed on to them. No more are started after it. */
export function stopChildrenOnInterrupt(): void {
  for (const signal of ['SIGINT', 'SIGTERM', 'SIGHUP'] as const) {
    process.on(signal, () => {
      interruption ??= signal;
      void stopChildren();
    });
  }
}

export const inShell = (line: string): string[] => ['/bin/sh', '-c', line];
