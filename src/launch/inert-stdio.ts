import { writeSync } from 'node:fs';
import { Readable, Writable } from 'node:stream';

const writerTo = (descriptor: number): Writable =>
  new Writable({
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
  const streams = { stdin: Readable.from([]), stdout: writerTo(1), stderr: writerTo(2) };
  for (const [name, value] of Object.entries(streams))
    Object.defineProperty(process, name, { value, configurable: true });
}
