import { closeSync, constants, ftruncateSync } from 'node:fs';
import { basename, join } from 'node:path';
import { openOwnFile } from '../../host/linux/files.js';
import { tolerate } from '../../util/errors.js';
import { homeDirectory } from '../../util/home.js';
import { sayTo } from '../../util/stderr.js';

const open = (path: string): number | undefined => openOwnFile(path, constants.O_WRONLY);

function openInHome(name: string): number | undefined {
  const home = homeDirectory();
  return home === undefined ? undefined : open(join(home, name));
}

// The latest are kept.
const MAX_MESSAGES = 100;

/** Writes dino's messages to a file of the job's owner, in the home directory if the given one is not writable. */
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
    const descriptor = open(this.path) ?? openInHome(basename(this.path));
    if (descriptor === undefined) return;
    try {
      ftruncateSync(descriptor);
      sayTo(descriptor)(...this.messages, ...summary);
      closeSync(descriptor);
    } catch (error) {
      tolerate('write the summary', error);
    }
  }
}
