import {
  closeSync,
  createReadStream,
  mkdirSync,
  mkdtempSync,
  openSync,
  readdirSync,
  readFileSync,
  rmdirSync,
  rmSync,
} from 'node:fs';
import { tmpdir } from 'node:os';
import { join, resolve } from 'node:path';
import { createInterface } from 'node:readline';
import { fileURLToPath } from 'node:url';
import { codeOf, UserError } from '../../util/errors.js';
import { packageFile } from '../../util/paths.js';
import { inShell, startChild, throwIfInterrupted } from './children.js';

/** One command, or shell commands that run together. */
export type Workload = { readonly command: readonly string[] } | { readonly mix: readonly string[] };

/** `seconds` has one time for each command. */
export type Outcome =
  { readonly seconds: readonly number[] } | { readonly failure: string; readonly log: string };

export const DINO = fileURLToPath(packageFile('bin/dino'));

/** A run in which dino gave up says nothing about the policy. */
async function whyUnmanaged(log: string): Promise<string | undefined> {
  for await (const line of createInterface({ input: createReadStream(log) }))
    if (/^dino: .*(unmanaged|runs on with its own CPU masks|placed as without)/.test(line)) return line;
  return undefined;
}

/** Makes a directory for the runs' files, which must not be mixed with those of another comparison. */
function makeKept(path: string): string {
  try {
    mkdirSync(path, { recursive: true });
    if (readdirSync(path).length === 0) return resolve(path);
  } catch (error) {
    throw new UserError(
      `${path} cannot be made (${codeOf(error)}). Give --keep a directory that you may write to.`,
    );
  }
  throw new UserError(`${path} is not empty. Give --keep a new directory.`);
}

/** Runs a workload again and again. Only the output of a failed run is kept, unless there is a directory to `keep` all in. */
export class Trials {
  private readonly directory: string;
  private runs = 0;

  constructor(
    private readonly workload: Workload,
    private readonly keep?: string,
  ) {
    this.directory = keep === undefined ? mkdtempSync(join(tmpdir(), 'dino-compare-')) : makeKept(keep);
  }

  /** One run that dino only watches. `use` gets its recording. */
  async observe<T>(use: (recording: string) => Promise<T>): Promise<T> {
    const recording = join(this.directory, 'observed.jsonl');
    try {
      const flags = ['--policy=none', `--record=${recording.replaceAll('%', '%%')}`];
      const outcome = await this.run({ name: 'observed', flags }, 0);
      if ('failure' in outcome)
        throw new UserError(
          `The job fails (${outcome.failure}), so there is nothing to compare. Its output is in ${outcome.log}`,
        );
      return await use(recording);
    } finally {
      if (this.keep === undefined) rmSync(recording, { force: true });
    }
  }

  /** `flags` are for `dino run`, and undefined for a run without dino. Round 0 is the warm-up. */
  async run(
    { name, flags, line }: { name: string; flags: readonly string[] | undefined; line?: string },
    round: number,
  ): Promise<Outcome> {
    const workload = line === undefined ? this.workload : { command: inShell(line) };
    const isKept = this.keep !== undefined;
    const stem = join(
      this.directory,
      `run-${++this.runs}-${name.replace(/[^\w.=-]+/g, '_').slice(0, 60)}-round-${round}`,
    );
    const [log, result] = [`${stem}.log`, join(this.directory, 'mix.json')];
    const own = isKept ? [`--record=${stem.replaceAll('%', '%%')}.jsonl`] : ['--quiet'];
    const job =
      'command' in workload
        ? workload.command
        : [process.execPath, fileURLToPath(packageFile('dist/mix.js')), result, ...workload.mix];
    const output = openSync(log, 'w');
    let failure: string | undefined;
    try {
      const began = performance.now();
      const ending = await startChild(
        flags ? [DINO, 'run', ...own, ...flags, '--', ...job] : job,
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
      for (const path of failure || isKept ? [result] : [result, log]) rmSync(path, { force: true });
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
