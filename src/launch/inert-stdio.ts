import { writeSync } from 'node:fs';
import type { Readable, Writable } from 'node:stream';

// Loaded only if something looks, which on a job's path nothing does.
const streams = (): typeof import('node:stream') => process.getBuiltinModule('node:stream');

const writerTo = (descriptor: number): Writable =>
  new (streams().Writable)({
    write(bytes: Buffer, _, done): void {
      try {
        writeSync(descriptor, bytes);
      } catch {
        // Only help text or a warning is lost.
      }
      done();
    },
  });

/**
 * The first look at `process.stderr` or its siblings makes Node reopen the descriptor or make it non-blocking, and
 * merely loading a library can be that look. The job shares those descriptors, so these streams take their place.
 */
export function useInertStdio(): void {
  const makers = {
    stdin: () => streams().Readable.from([]),
    stdout: () => writerTo(1),
    stderr: () => writerTo(2),
  };
  for (const [name, make] of Object.entries<() => Readable | Writable>(makers)) {
    let stream: Readable | Writable | undefined;
    Object.defineProperty(process, name, { get: () => (stream ??= make()), configurable: true });
  }
}
