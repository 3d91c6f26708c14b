import type { AddressSample, AddressSampler } from '../../host/memory.js';
import type { Counters, Host } from '../../host/host.js';
import type { CpuMask } from '../../host/topology/cpu-set.js';
import type { Machine } from '../../host/topology/machine.js';
import { drawAddress } from './address-space.js';
import type { VirtualClock } from './clock.js';
import type { SimulatedMachine } from './machines.js';
import { SimulatedMemory } from './memory.js';
import { SimulatedRegisters } from './registers.js';
import type { Workload } from './workload.js';
import type { SimulatedThread, World } from './world.js';

// Two readings of one steady program are never quite equal, and the order of threads hangs on that.
const READING_NOISE = 0.02;
// A sample for this many misses, as dino asks of PEBS, and at most the paper's hundred a second.
const MISSES_PER_SAMPLE = 20_011;
const SAMPLES_PER_SECOND = 100;
const SAMPLES_PER_DRAIN = 16;

class SimulatedCounters implements Counters {
  readonly description = 'modelled';
  private readonly last = new Map<SimulatedThread, { instructions: number; misses: number }>();

  constructor(
    readonly unusable: string | undefined,
    private readonly random: () => number,
  ) {}

  read(thread: SimulatedThread): number | undefined {
    const [before, now] = [
      this.last.get(thread),
      { instructions: thread.countedInstructions, misses: thread.countedMisses },
    ];
    this.last.set(thread, now);
    if (!before || now.instructions === before.instructions) return undefined;
    const noise = 1 + READING_NOISE * (2 * this.random() - 1);
    return (noise * 1000 * (now.misses - before.misses)) / (now.instructions - before.instructions);
  }

  release(thread: SimulatedThread): void {
    this.last.delete(thread);
  }
}

class SimulatedSampler implements AddressSampler {
  readonly source = 'modelled';
  readonly isPrecise = true;
  readonly lost = 0;
  readonly unsampled = 0;
  private watched = new Map<SimulatedThread, { misses: number; at: number }>();

  constructor(
    private readonly clock: VirtualClock,
    private readonly random: () => number,
  ) {}

  watch(threads: readonly SimulatedThread[]): void {
    this.watched = new Map(
      threads.map((thread) => [
        thread,
        this.watched.get(thread) ?? { misses: thread.countedMisses, at: this.clock.now },
      ]),
    );
  }

  drain(): AddressSample[] {
    const samples: AddressSample[] = [];
    for (const [thread, last] of this.watched) {
      const due = Math.min(
        (thread.countedMisses - last.misses) / MISSES_PER_SAMPLE,
        (this.clock.now - last.at) * SAMPLES_PER_SECOND + 1e-6,
        SAMPLES_PER_DRAIN,
      );
      if (due < 1) continue;
      Object.assign(last, { misses: thread.countedMisses, at: this.clock.now });
      for (let taken = 1; taken <= due; taken++)
        samples.push({ thread, address: drawAddress(thread.plan.uses, this.random) });
    }
    return samples;
  }
}

/** What the supervisor, the plugins and the page mover see of a simulated world. */
export class SimulatedHost implements Host {
  readonly counters: Counters;
  readonly memory: SimulatedMemory;
  readonly sampler: AddressSampler | undefined;
  readonly registers: SimulatedRegisters | undefined;
  readonly whyNoSampler = undefined;
  readonly kernelBalances: boolean;
  readonly capacity = { threads: Infinity, processes: Infinity };

  constructor(
    private readonly world: World,
    private readonly clock: VirtualClock,
    private readonly simulated: SimulatedMachine,
    {
      hasCounters,
      hasSamples,
      registersError,
      kernelBalances,
    }: Pick<Workload, 'hasCounters' | 'hasSamples' | 'registersError'> & Pick<Host, 'kernelBalances'>,
    random: () => number,
  ) {
    this.kernelBalances = kernelBalances;
    this.counters = new SimulatedCounters(hasCounters ? undefined : 'the recording has none', random);
    this.memory = new SimulatedMemory(simulated.hardware, clock);
    if (hasSamples && registersError !== undefined)
      this.registers = new SimulatedRegisters(registersError, random);
    else this.sampler = hasSamples ? new SimulatedSampler(clock, random) : undefined;
  }

  now(): number {
    return this.clock.now;
  }

  sleep(seconds: number): Promise<void> {
    return this.clock.sleep(seconds);
  }

  machine(): Machine {
    return this.simulated.machine;
  }

  threads(): SimulatedThread[] {
    return [...this.world.threads];
  }

  lock(): 'held' {
    return 'held';
  }

  allowedCpus(): undefined {
    return undefined;
  }

  /** There is no load but the job's. */
  busySeconds(): Map<number, number> {
    return new Map();
  }

  ownSeconds(): number {
    return 0;
  }

  /** Only domains are modelled, not the cores in them. */
  lastCpu({ domain }: SimulatedThread): number {
    return this.simulated.machine.domains[domain]!.cpus[0]!;
  }

  affinity(thread: SimulatedThread): CpuMask | undefined {
    return thread.process.threads.has(thread) ? thread.mask : undefined;
  }

  setAffinity(thread: SimulatedThread, mask: CpuMask): { failed: 'gone' } | undefined {
    if (!thread.process.threads.has(thread)) return { failed: 'gone' };
    this.world.setMask(thread, mask);
    return undefined;
  }
}
