import { createRequire } from 'node:module';
import { fileURLToPath } from 'node:url';
import { type PerfEvent } from '../../event-names.js';
import { arm64 } from '../../decode/arm64.js';
import type { InstructionSet } from '../../decode/instruction.js';
import { addressInUse } from '../../decode/walk.js';
import { x86 } from '../../decode/x86.js';
import { memoryIdOf, type JobProcess, type JobThread } from '../../job.js';
import {
  SAMPLES_PER_BURST,
  type CodeSampler,
  type CodeStream,
  type RegisterSample,
  type Spin,
  type Trigger,
  type Burst,
} from '../../memory.js';
import { messageOf, tolerate } from '../../../util/errors.js';
import { packageFile } from '../../../util/paths.js';
import { CodeLibrary, CodeReader, readLayout, type Layout } from '../code-map.js';
import { readText } from '../files.js';
import { NameCache, Names } from '../names.js';
import { spinsAt } from '../spinning.js';
import { PerfCodeStream } from './code-stream.js';
import { openEvent } from './open.js';
import { RegisterBurst } from './register-burst.js';
import { CLOCK } from './sample-events.js';

/** A memory-intensive thread has this many misses in a millisecond. */
const MISSES_PER_SAMPLE = 20_011;
/** A library that takes another's place without changing the process's size is noticed after this long. */
const LAYOUT_SECONDS = 300;

/** On x86-64: a load, an addition, a comparison and a branch. */
const ANY_CODE = ['0fb604c7', '480500010000', '4839d0', '75f0'].map((hex) => Buffer.from(hex, 'hex'));

function loadInstructionSet(): InstructionSet {
  if (process.arch === 'arm64') return arm64;
  let iced: Parameters<typeof x86>[0];
  try {
    iced = createRequire(import.meta.url)(fileURLToPath(packageFile('dist/iced.cjs'))) as typeof iced;
  } catch (error) {
    // WebAssembly reports a lack of address space as a RangeError, which must not pass for a mistake in the code.
    throw new Error(messageOf(error), { cause: error });
  }
  return x86(iced);
}

/** Addresses from samples of a thread's registers. It needs no PMU, and no right but to sample one's own threads. */
export class PerfRegisterSampler implements CodeSampler {
  private readonly nameCache = new NameCache();
  private library: CodeLibrary | undefined;
  private readonly layouts = new WeakMap<
    JobProcess,
    { layout: Layout; size: string | undefined; at: number }
  >();

  /** `missEvents` has one for each kind of core, or none. */
  constructor(private readonly missEvents: readonly PerfEvent[] = []) {}

  begin(thread: JobThread, trigger: Trigger): Burst | undefined {
    const onMisses = this.missEvents.map((event) => ({ ...event, samplePeriod: MISSES_PER_SAMPLE }));
    try {
      const library = this.load();
      const burst = new RegisterBurst(
        thread.id,
        trigger === 'clock' ? [CLOCK] : onMisses,
        library.set,
        SAMPLES_PER_BURST,
      );
      return {
        count: () => burst.read().length,
        samples: () => this.decode(thread.process, burst.read().slice(0, SAMPLES_PER_BURST), library),
        close: () => burst.close(),
      };
    } catch (error) {
      return tolerate(`sample the registers of thread ${thread.id}`, error);
    }
  }

  stream(thread: JobThread, periodSeconds: number): CodeStream | undefined {
    try {
      return new PerfCodeStream(thread.id, periodSeconds);
    } catch (error) {
      return tolerate(`sample the code of thread ${thread.id}`, error);
    }
  }

  spinsAt(process: JobProcess, sites: readonly number[]): Spin[] {
    const names = this.namesOf(process);
    return spinsAt(sites, names.layout, names);
  }

  namesOf(process: JobProcess): Names {
    return new Names(memoryIdOf(process), this.layoutOf(process), this.nameCache);
  }

  prepare(): void {
    try {
      // The decoder builds its tables and is compiled as it meets its first instructions.
      const { set } = this.load();
      for (const code of ANY_CODE) set.decode(code);
      set.lastLength(new Uint8Array(32));
    } catch (error) {
      tolerate('load the decoder', error);
    }
  }

  private load(): CodeLibrary {
    if (this.library) return this.library;
    const library = new CodeLibrary(loadInstructionSet());
    // Never closed. For the first such event and the last, the kernel rewrites its scheduler and interrupts every CPU.
    openEvent({ ...CLOCK, disabled: true }, { thread: 0 });
    return (this.library = library);
  }

  private decode(
    process: JobProcess,
    sampled: ReturnType<RegisterBurst['read']>,
    library: CodeLibrary,
  ): RegisterSample[] {
    const { set } = library;
    const reader = new CodeReader(memoryIdOf(process), this.layoutOf(process), library);
    try {
      const samples: RegisterSample[] = [];
      for (const registers of sampled) {
        const use = registers ? addressInUse(set, registers, reader) : 'unknown';
        if (use !== 'unknown')
          samples.push({
            site: Number(registers![set.instructionPointer]),
            address: use === 'nothing' ? undefined : use,
          });
      }
      if (reader.hasMissed) this.layouts.delete(process);
      return samples;
    } finally {
      reader.close();
    }
  }

  /** A process that has ended keeps its last, for the samples that it left. */
  private layoutOf(process: JobProcess): Layout {
    const [size, at] = [
      readText(`/proc/${memoryIdOf(process)}/statm`)?.split(' ')[0],
      performance.now() / 1000,
    ];
    const known = this.layouts.get(process);
    const isGone = !Number(size);
    if (known && (isGone || (known.size === size && at - known.at < LAYOUT_SECONDS))) return known.layout;
    const layout = readLayout(memoryIdOf(process));
    this.layouts.set(process, { layout, size, at });
    return layout;
  }
}
