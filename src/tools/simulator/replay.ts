// Turns a recording into a workload. Each busy stretch becomes the work that would take as long without contention.
import { getOrAdd, sum } from '../../util/collections.js';
import { UserError } from '../../util/errors.js';
import type { Line, LineOf } from '../../output/recording/format.js';
import { Playback, type PlayedProcess, type PlayedThread } from '../../output/recording/playback.js';
import { readRecording } from '../../output/recording/reader.js';
import { describeMachine } from '../../host/topology/machine.js';
import { formatBytes, formatSeconds, MIB } from '../../util/units.js';
import { withCurrentHardware, type SimulatedMachine } from './machines.js';
import { CURVE_BYTES, instructionSecondsAt, type Hardware } from './model.js';
import type { Phase, ProcessPlan, Workload } from './workload.js';

// What is kept in memory, and replayed in a minute or so.
const MOST = { seconds: 7200, readings: 1e6 };
/** A footprint says whether a thread misses, not how often. So it is taken to miss this often, per 1000 instructions. */
export const ASSUMED_MISSES = { hungry: 20, quiet: 0.5 };
const UNKNOWN_BYTES = MIB;
/** Of a process's memory, unless it has more threads at once. Later threads take over the parts of earlier ones. */
const MOST_PARTS = 256;
/** The model keeps a number for each page and thread. */
const MOST_HOT_BYTES = 2 ** 42;

interface Stretch {
  readonly startsAt: number;
  readonly mostRunning: number;
  domain: number | undefined;
  readonly steps: { seconds: number; misses: number | null; footprintBytes: number }[];
}

interface Recorded {
  readonly name: string;
  readonly stretches: Map<PlayedThread, Stretch>;
  /** By id, in the order of their first appearance. */
  readonly threadNumbers: Map<number, number>;
  mostThreads: number;
  residentBytes: number;
  hotBytes: number;
  firstPlaces: Record<string, number> | undefined;
}

class Collector {
  readonly playback = new Playback();
  readonly processes = new Map<string, Recorded>();
  machine: LineOf<'machine'> | undefined;
  hasSamples = false;
  hasRegisters = false;
  /** Where it stopped collecting, if it did. */
  cutAt: number | undefined;
  private readings = 0;
  private last = 0;

  onLine(line: Line): void {
    this.playback.play(line);
    if (line.type === 'sampler') this.hasRegisters = line.source === 'registers';
    if (line.type === 'sampler') this.hasSamples = line.source !== null && line.source !== 'page-faults';
    if (line.type !== 'interval' || this.cutAt !== undefined) return;
    if (line.t > MOST.seconds || this.readings > MOST.readings) this.cutAt = line.t;
    else for (const process of this.playback.processes.values()) this.add(process, line.t - this.last);
    this.last = line.t;
  }

  private add({ id, name, threads, memory }: PlayedProcess, seconds: number): void {
    const { playback } = this;
    this.machine ??= playback.machine;
    const process = getOrAdd(this.processes, `${id} ${name}`, (): Recorded => ({
      name,
      stretches: new Map(),
      threadNumbers: new Map(),
      mostThreads: 0,
      residentBytes: 0,
      hotBytes: 0,
      firstPlaces: undefined,
    }));
    process.mostThreads = Math.max(process.mostThreads, threads.size);
    process.residentBytes = Math.max(process.residentBytes, (memory?.residentMiB ?? 0) * MIB);
    process.hotBytes = Math.max(process.hotBytes, (memory?.hotMiB ?? 0) * MIB);
    if (Object.keys(memory?.hotMiBByNode ?? {}).length > 0) process.firstPlaces ??= memory!.hotMiBByNode!;

    for (const thread of threads) {
      this.readings++;
      getOrAdd(process.threadNumbers, thread.id, () => process.threadNumbers.size);
      const stretch = getOrAdd(process.stretches, thread, (): Stretch => ({
        startsAt: this.last,
        mostRunning: playback.threads.length,
        domain: undefined,
        steps: [],
      }));
      stretch.domain ??= thread.domain ?? undefined;
      const { intensity } = thread;
      const isEstimate = playback.source!.source === 'footprint' && intensity !== null;
      const misses = isEstimate ? ASSUMED_MISSES[thread.class === 'turtle' ? 'quiet' : 'hungry'] : intensity;
      const footprintBytes = isEstimate
        ? intensity * playback.machine!.cacheShareBytes
        : ((memory?.hotMiB ?? 0) * MIB) / threads.size;
      const last = stretch.steps.at(-1);
      if (last?.misses === misses && last.footprintBytes === footprintBytes) last.seconds += seconds;
      else stretch.steps.push({ seconds, misses, footprintBytes });
    }
  }
}

function phasesOf({ steps }: Stretch, hardware: Hardware): Phase[] {
  // Before its first reading it was doing what that reading shows.
  const first = steps.find(({ misses }) => misses !== null) ?? { misses: 0, footprintBytes: 0 };
  return steps.map((step) => {
    const { misses, footprintBytes } = step.misses === null ? first : step;
    return {
      instructions: step.seconds / instructionSecondsAt(hardware, misses!),
      curve: CURVE_BYTES.map(() => misses!),
      footprintBytes,
    };
  });
}

function planOf(
  process: Recorded,
  { machine, hardware }: SimulatedMachine,
  keepsPlaces: boolean,
): ProcessPlan {
  const parts = Math.min(process.threadNumbers.size, Math.max(MOST_PARTS, process.mostThreads));
  const bytes = process.hotBytes || process.residentBytes || UNKNOWN_BYTES;
  if (bytes > MOST_HOT_BYTES)
    throw new UserError(
      `${process.name} has ${formatBytes(bytes)} in use, and at most ${formatBytes(MOST_HOT_BYTES)} can be replayed. Record a smaller run.`,
    );
  const bytesEach = Math.max(hardware.unitBytes, bytes / parts);
  const places = Object.entries(process.firstPlaces ?? {}).filter(
    ([node]) => keepsPlaces && machine.movableNodes.has(Number(node)),
  );
  const total = sum(places, ([, amount]) => amount);
  return {
    name: process.name,
    // Cold memory would cost the simulation much, and change only what the strategy `resident` moves.
    bytes: bytesEach * parts,
    memoryShares:
      total > 0 ? new Map(places.map(([node, amount]) => [Number(node), amount / total])) : undefined,
    threads: [...process.stretches].map(([{ id }, stretch]) => ({
      startsAt: stretch.startsAt,
      mostRunning: stretch.mostRunning,
      domain: keepsPlaces && machine.domains[stretch.domain ?? -1] ? stretch.domain : undefined,
      phases: phasesOf(stretch, hardware),
      uses: [
        { offsetBytes: (process.threadNumbers.get(id)! % parts) * bytesEach, bytes: bytesEach, share: 1 },
      ],
    })),
  };
}

/** On its own machine, threads and memory start where they did. */
export async function replayOf(
  file: string,
  elsewhere: SimulatedMachine | undefined,
): Promise<{ workload: Workload; simulated: SimulatedMachine; notes: string[] }> {
  const { listener: collected, header, incomplete } = await readRecording(file, () => new Collector());
  if (!collected.machine)
    throw new UserError(
      `${file} has no busy thread to replay. Record a job that computes for a few seconds.`,
    );
  const { topology, cpus, memoryNodes } = collected.machine;
  const own = describeMachine(topology, {
    cpus,
    memoryNodes: memoryNodes.length > 0 ? memoryNodes : undefined,
  });
  if (own.domains.length === 0)
    throw new UserError(`${file} describes a machine with no CPUs. Record the job again.`);
  const simulated = elsewhere ?? withCurrentHardware(header.host, own);
  const hasCounters = collected.playback.source!.source === 'counters';
  const notes = [
    incomplete !== undefined && `The recording is cut short: ${incomplete}.`,
    collected.cutAt !== undefined && `Only its first ${formatSeconds(collected.cutAt)} are replayed.`,
    !hasCounters &&
      `It has estimates and no miss rates, so memory-intensive threads are taken to miss ${ASSUMED_MISSES.hungry} times in 1000 instructions.`,
  ];
  return {
    simulated,
    notes: notes.filter((note) => note !== false),
    workload: {
      name: header.job,
      kind: 'once',
      hasCounters,
      hasSamples: collected.hasSamples,
      // The recording has the estimate's errors in it already.
      registersError: collected.hasRegisters ? 0 : undefined,
      processes: [...collected.processes.values()].map((process) => planOf(process, simulated, !elsewhere)),
    },
  };
}
