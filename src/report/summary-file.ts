import { closeSync, constants, openSync } from 'node:fs';
import { homedir } from 'node:os';
import { basename, join } from 'node:path';
import { sayTo } from '../util/stderr.js';

const { O_CREAT, O_NOFOLLOW, O_NONBLOCK, O_TRUNC, O_WRONLY } = constants;
// The latest are kept.
const MAX_MESSAGES = 100;

/** dino's words in a file of the job's owner, in the home directory if the given one cannot take it. */
export class SummaryFile {
  private readonly messages: string[] = [];
  private summary: readonly string[] = [];

  constructor(private readonly path: string) {}

  readonly say = (...lines: string[]): void => {
    this.messages.splice(0, this.messages.push(...lines) - MAX_MESSAGES);
    this.write(this.summary);
  };

  /** Replaces the summary, below all that has been said. */
  write(summary: readonly string[]): void {
    this.summary = summary;
    for (const path of [(): string => this.path, (): string => join(homedir(), basename(this.path))]) {
      try {
        // The directory may be shared, so neither a link nor a FIFO is written through.
        const descriptor = openSync(path(), O_WRONLY | O_CREAT | O_TRUNC | O_NOFOLLOW | O_NONBLOCK, 0o600);
        sayTo(descriptor)(...this.messages, ...summary);
        return closeSync(descriptor);
      } catch {
        continue;
      }
    }
  }
}
