// Runs the programs of a calibration in their places.
import type { StdioOptions } from 'node:child_process';
import { once } from 'node:events';
import { mkdtempSync, rmSync } from 'node:fs';
import { tmpdir } from 'node:os';
import { join } from 'node:path';
import { text } from 'node:stream/consumers';
import { setTimeout } from 'node:timers/promises';
import { fileURLToPath } from 'node:url';
import { median } from '../../util/collections.js';
import { UserError } from '../../util/errors.js';
import { startPlaced } from '../../host/linux/placed-start.js';
import { packageFile } from '../../util/paths.js';
import type { Line } from '../../output/recording/format.js';
import { Playback } from '../../output/recording/playback.js';
import { readRecording } from '../../output/recording/reader.js';
import type { Machine } from '../../host/topology/machine.js';
import { MIB } from '../../util/units.js';
import { inShell, startChild, throwIfInterrupted, type Child } from './children.js';
import type { Ground, Placement } from './placements.js';
import { DINO } from './trial.js';

/** A shell command of the user's, which is timed from start to end, or a stressor, which times itself. */
export type Program = { readonly name: string } & (
  { readonly shell: string } | { readonly mebibytes: number; readonly think: number }
);

export interface Intensity {
  readonly source: 'counters' | 'footprint';
  readonly value: number;
}

const STRESS_SECONDS = 1;
const OBSERVE_SECONDS = 4;
// For a user's competitor to allocate its memory.
const HEAD_START_MS = 1000;

const variablesFor = (program: Program): NodeJS.ProcessEnv | undefined =>
  'shell' in program ? undefined : process.env;

function commandOf(program: Program, seconds: number): string[] {
  if ('shell' in program) return inShell(program.shell);
  return [
    process.execPath,
    fileURLToPath(packageFile('dist/stressor.js')),
    ...[program.mebibytes, program.think, seconds].map(String),
  ];
}

/** From the hungriest down: streams with more and more work between accesses, then working sets that shrink into the cache. */
export function bundledPrograms(
  { cacheShareBytes }: Machine,
  { home }: Ground,
): { targets: Program[]; competitor: Program } {
  const share = cacheShareBytes / MIB;
  const large = Math.ceil(Math.max(64, 3 * share * home.cores.length));
  const stressor = (mebibytes: number, think = 0): Program => ({
    name: `${Number(mebibytes.toPrecision(3))} MiB${think > 0 ? `, ${think} steps an access` : ''}`,
    mebibytes,
    think,
  });
  return {
    targets: [
      stressor(large),
      stressor(large, 20),
      stressor(large, 300),
      stressor(4 * share),
      stressor(share),
      stressor(share / 64),
    ],
    competitor: stressor(Math.ceil(Math.max(32, 16 * share))),
  };
}

async function succeeded(child: Child, { name }: Program): Promise<void> {
  const failure = await child.ended;
  throwIfInterrupted();
  if (failure)
    throw new UserError(`"${name}" failed (${failure}). Check that it runs by itself, with no input.`);
}

export class Rig {
  /** One for each core but the target's, in the smaller domain. */
  readonly competitors: number;

  constructor(
    private readonly ground: Ground,
    private readonly competitor: Program,
  ) {
    this.competitors = Math.min(ground.home.cores.length, ground.away.cores.length) - 1;
  }

  /** The time of each target in turn, against the same competitors. */
  async time(targets: readonly Program[], placement: Placement): Promise<number[]> {
    const rivals = new Set<Child>();
    let trouble: { error: unknown } | undefined;
    let isOver = false;
    const compete = (cpu: number): Child => {
      const child = this.start(this.competitor, cpu, placement.competitorMemory, Infinity);
      rivals.add(child);
      child.ended
        .then(async () => {
          if (!isOver) await succeeded(child, this.competitor);
          if (!isOver && rivals.delete(child)) compete(cpu);
        })
        .catch((error: unknown) => (trouble ??= { error }));
      return child;
    };
    try {
      const started = this.ground[placement.competitors].cores
        .slice(1, 1 + this.competitors)
        .map(([cpu]) => compete(cpu!));
      await Promise.all(
        started.map(({ process: { stdout }, ended }) =>
          stdout ? Promise.race([once(stdout, 'data'), ended]) : setTimeout(HEAD_START_MS),
        ),
      );
      const times: number[] = [];
      for (const target of targets) times.push(await this.timeOne(target, placement));
      if (trouble) throw trouble.error;
      return times;
    } finally {
      isOver = true;
      await Promise.all([...rivals].map((child) => child.stop()));
    }
  }

  /** What dino reads for a program that runs alone. Undefined if it got no reading. */
  async intensityOf(program: Program, flags: readonly string[]): Promise<Intensity | undefined> {
    const directory = mkdtempSync(join(tmpdir(), 'dino-calibrate-'));
    const file = join(directory, 'alone.jsonl');
    try {
      const observe = [DINO, 'run', '--quiet', '--policy=none', `--record=${file}`, ...flags, '--'];
      await succeeded(
        startChild([...observe, ...commandOf(program, OBSERVE_SECONDS)], 'ignore', variablesFor(program)),
        program,
      );
      const [playback, readings] = [new Playback(), [] as number[]];
      const onLine = (line: Line): void => {
        playback.play(line);
        if (line.type === 'interval')
          readings.push(...playback.threads.flatMap(({ intensity }) => intensity ?? []));
      };
      await readRecording(file, () => ({ onLine }));
      return readings.length > 0 ? { source: playback.source!.source, value: median(readings) } : undefined;
    } finally {
      rmSync(directory, { recursive: true, force: true });
    }
  }

  private async timeOne(target: Program, placement: Placement): Promise<number> {
    const began = performance.now();
    const child = this.start(target, this.ground.home.cores[0]![0]!, placement.memory, STRESS_SECONDS);
    const output = child.process.stdout && text(child.process.stdout);
    await succeeded(child, target);
    return output ? Number((await output).split('\n')[1]) : (performance.now() - began) / 1000;
  }

  private start(program: Program, cpu: number, memory: keyof Ground, seconds: number): Child {
    const stdio = 'shell' in program ? 'ignore' : (['ignore', 'pipe', 'ignore'] satisfies StdioOptions);
    return startPlaced(cpu, this.ground[memory].memoryNode, () =>
      startChild(commandOf(program, seconds), stdio, variablesFor(program)),
    );
  }
}
