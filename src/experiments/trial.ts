import { closeSync, createReadStream, mkdtempSync, openSync, readFileSync, rmdirSync, rmSync } from 'node:fs';
import { tmpdir } from 'node:os';
import { join } from 'node:path';
import { createInterface } from 'node:readline';
import { fileURLToPath } from 'node:url';
import { packageFile } from '../util/paths.js';
import { startChild, throwIfInterrupted } from './children.js';

/** One command, or shell commands that run together. */
export type Workload = { readonly command: readonly string[] } | { readonly mix: readonly string[] };

/** `seconds` has one time for each command. */
export type Outcome =
  { readonly seconds: readonly number[] } | { readonly failure: string; readonly log: string };

export const DINO = fileURLToPath(packageFile('bin/dino'));

/** A run in which dino gave up says nothing about the policy. */
async function whyUnmanaged(log: string): Promise<string | undefined> {
  for await (const line of createInterface({ input: createReadStream(log) }))
    if (/^dino: .*(unmanaged|runs on with its own CPU masks)/.test(line)) return line;
  return undefined;
}

/** Runs a workload again and again. Only the output of a failed run is kept. */
export class Trials {
  private readonly directory = mkdtempSync(join(tmpdir(), 'dino-compare-'));
  private runs = 0;

  constructor(private readonly workload: Workload) {}

  /** `flags` are for `dino run`, and undefined for a run without dino. */
  async run(flags: readonly string[] | undefined): Promise<Outcome> {
    const { workload } = this;
    const [log, result] = [join(this.directory, `run-${++this.runs}.log`), join(this.directory, 'mix.json')];
    const job =
      'command' in workload
        ? workload.command
        : [process.execPath, fileURLToPath(packageFile('dist/mix.js')), result, ...workload.mix];
    const output = openSync(log, 'w');
    let failure: string | undefined;
    try {
      const began = performance.now();
      const ending = await startChild(
        flags ? [DINO, 'run', '--quiet', ...flags, '--', ...job] : job,
        ['ignore', output, output],
        'mix' in workload ? process.env : undefined,
      ).ended;
      const seconds = (performance.now() - began) / 1000;
      throwIfInterrupted();
      failure = ending ?? (flags && (await whyUnmanaged(log)));
      if (failure) return { failure, log };
      return {
        seconds: 'command' in workload ? [seconds] : (JSON.parse(readFileSync(result, 'utf8')) as number[]),
      };
    } finally {
      closeSync(output);
      for (const path of failure ? [result] : [result, log]) rmSync(path, { force: true });
    }
  }

  close(): void {
    try {
      rmdirSync(this.directory);
    } catch {
      // It holds the output of a failed run.
    }
  }
}
