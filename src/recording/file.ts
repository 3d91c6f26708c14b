import { closeSync, openSync, statfsSync, writeFileSync, writeSync } from 'node:fs';
import { hostname } from 'node:os';
import { extname } from 'node:path';
import { nameOf } from '../config/options.js';
import { codeOf, messageOf, UserError } from '../util/errors.js';
import type { JobOptions } from '../config/job-options.js';
import { MIB } from '../util/units.js';
import type { Header, Line } from './format.js';

const OUT_OF_SPACE = ['ENOSPC', 'EDQUOT'];
// The last of a disk is left to the job: a twentieth of it, up to this much.
const RESERVE_BYTES = 1024 * MIB;
const BYTES_BETWEEN_CHECKS = 64 * 1024;
const MAX_FILES_PER_HOST = 100_000;

const toText = (lines: readonly (Header | Line)[]): string =>
  lines.map((line) => `${JSON.stringify(line)}\n`).join('');

/** Makes the empty file before the job starts, while a mistake costs nothing. A full disk is no mistake of the user's. */
export function reserveRecording(path: string): void {
  try {
    closeSync(openSync(path, 'wx'));
  } catch (error) {
    if (OUT_OF_SPACE.includes(codeOf(error) ?? '')) return;
    throw new UserError(
      codeOf(error) === 'EEXIST'
        ? `${path} exists already, and a recording never replaces a file. Remove it, or give --record another name.`
        : `${path} cannot be written (${codeOf(error)}). Give --record a path in a directory that you may write to.`,
    );
  }
}

/** `run.jsonl` becomes `run.HOST.jsonl`, or `run.HOST.2.jsonl` if that is taken, as by an earlier step. */
function openForHost(path: string): { path: string; descriptor: number } {
  const extension = extname(path);
  for (let number = 1; ; number++) {
    const own = `${path.slice(0, path.length - extension.length)}.${hostname()}${number > 1 ? `.${number}` : ''}${extension}`;
    try {
      return { path: own, descriptor: openSync(own, 'wx') };
    } catch (error) {
      if (codeOf(error) !== 'EEXIST' || number === MAX_FILES_PER_HOST) throw error;
    }
  }
}

export function headerOf({ settings, label }: Pick<JobOptions, 'settings' | 'label'>): Header {
  return {
    type: 'header',
    format: 'dino-recording',
    version: 1,
    host: hostname(),
    startedAt: new Date().toISOString(),
    job: label,
    settings: Object.fromEntries(
      Object.entries(settings).map(([key, value]) => [nameOf(key), value]),
    ) as Header['settings'],
  };
}

/** Fills the reserved file for a job that was over before its supervisor could see it. */
export function recordNothing(options: JobOptions): void {
  try {
    writeFileSync(options.settings.record, toText([headerOf(options), { type: 'end', t: 0 }]));
  } catch {
    // A full disk must not change how the job ends.
  }
}

/** Never throws. At the first trouble it stops for good, and says why. */
export class RecordingFile {
  path: string;
  private descriptor: number | undefined;
  private bytesUntilCheck = 0;

  /** `isReserved` is for the file that `reserveRecording` made. Otherwise it is one of several, named for its host. */
  constructor(
    options: JobOptions,
    isReserved: boolean,
    private readonly onStop: (why: string) => void,
  ) {
    this.path = options.settings.record;
    try {
      if (isReserved) this.descriptor = openSync(this.path, 'a');
      else ({ path: this.path, descriptor: this.descriptor } = openForHost(this.path));
      this.write([headerOf(options)]);
    } catch (error) {
      this.stop(error);
    }
  }

  get isOpen(): boolean {
    return this.descriptor !== undefined;
  }

  readonly write = (lines: readonly (Header | Line)[]): void => {
    if (this.descriptor === undefined) return;
    const bytes = Buffer.from(toText(lines));
    try {
      if (this.bytesUntilCheck <= 0) this.checkSpace();
      this.bytesUntilCheck -= bytes.length;
      for (let at = 0; at < bytes.length;) at += writeSync(this.descriptor, bytes, at);
    } catch (error) {
      this.stop(error);
    }
  };

  private checkSpace(): void {
    this.bytesUntilCheck = BYTES_BETWEEN_CHECKS;
    let space;
    try {
      space = statfsSync(this.path);
    } catch {
      // It has been renamed, and can still be written.
      return;
    }
    if (space.bavail < Math.min(space.blocks / 20, RESERVE_BYTES / space.bsize))
      throw new Error('the disk is nearly full');
  }

  private stop(error: unknown): void {
    this.descriptor = undefined;
    const why = OUT_OF_SPACE.includes(codeOf(error) ?? '')
      ? 'the disk or your quota is full'
      : messageOf(error);
    this.onStop(`stopped recording to ${this.path}: ${why}. The job runs on, and is still managed.`);
  }
}
