import { openSync, statfsSync, writeFileSync, writeSync } from 'node:fs';
import { hostname } from 'node:os';
import { nameOf } from '../../core/settings/options.js';
import { codeOf, messageOf, UserError } from '../../util/errors.js';
import type { JobOptions } from '../../core/settings/job-options.js';
import type { Ending } from '../../host/job.js';
import type { Say } from '../../util/stderr.js';
import { MIB } from '../../util/units.js';
import { endingFields } from './ending.js';
import type { Header, Line } from './format.js';
import { batchJobIn, createRecording } from './path.js';

const OUT_OF_SPACE = ['ENOSPC', 'EDQUOT'];
// The last of a disk is left to the job: a twentieth of it, up to this much.
const RESERVE_BYTES = 1024 * MIB;
const BYTES_BETWEEN_CHECKS = 64 * 1024;

const describe = (error: unknown): string =>
  OUT_OF_SPACE.includes(codeOf(error) ?? '') ? 'the disk or your quota is full' : messageOf(error);

/** `recording` is what `reserveRecording` returned. */
type Recorded = JobOptions & { readonly recording?: string };

const toText = (lines: readonly (Header | Line)[]): string =>
  lines.map((line) => `${JSON.stringify(line)}\n`).join('');

/**
 * Makes the empty file before the job starts, while a mistake costs nothing, and returns its path. A batch job may have
 * queued for days, and a full disk is no mistake of the user's: then there is only a warning, and no recording.
 */
export function reserveRecording(given: string, warn: Say): string | undefined {
  try {
    const path = createRecording(given, { isPerHost: false, variables: process.env });
    if (path !== given) warn(`recording to ${path}`);
    return path;
  } catch (error) {
    const code = codeOf(error) ?? '';
    if (OUT_OF_SPACE.includes(code) || batchJobIn(process.env))
      return void warn(`the job runs without a recording: ${given} cannot be written (${code})`);
    throw new UserError(
      code === 'EEXIST'
        ? `${given} exists already, and a recording never replaces a file. Remove it, or give --record another name.`
        : `${given} cannot be written (${code}). Give --record a path in a directory that you may write to.`,
    );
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
export function recordNothing(options: Recorded, ending: Ending): void {
  try {
    if (options.recording)
      writeFileSync(
        options.recording,
        toText([headerOf(options), { type: 'end', t: 0, ...endingFields(ending) }]),
      );
  } catch {
    // A full disk must not change how the job ends.
  }
}

/** Never throws. At the first trouble it stops for good, and says why. */
export class RecordingFile {
  path: string;
  bytes = 0;
  private descriptor: number | undefined;
  private bytesUntilCheck = 0;

  /** Unless a file is reserved, it is one of several, named for its host. */
  constructor(
    options: Recorded,
    private readonly onStop: (why: string) => void,
  ) {
    this.path = options.settings.record;
    try {
      this.path =
        options.recording ?? createRecording(this.path, { isPerHost: true, variables: process.env });
      this.descriptor = openSync(this.path, 'a');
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
      this.bytes += bytes.length;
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
    this.onStop(
      `stopped recording to ${this.path}: ${describe(error)}. The job runs on, and is still managed.`,
    );
  }
}
