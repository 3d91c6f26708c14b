// Register samples in the model. The odds that a thread is waiting for memory grow with its miss rate, and are off by
// a factor for each program, as they are for the real ones in docs/evaluation.md. The real estimator reads the samples.
import { DEFAULTS } from '../../core/settings/options.js';
import { SAMPLE_SECONDS, SAMPLES_PER_BURST, type RegisterSampler, type Burst } from '../../host/memory.js';
import { getOrAdd } from '../../util/collections.js';
import { drawAddress } from './address-space.js';
import type { SimulatedThread } from './world.js';

const SAMPLES_PER_SECOND = 1000;
/** At the devil's miss rate, a quarter of the time. */
const ODDS_PER_MISS = 1 / 3 / DEFAULTS.devilThreshold;
/** The standard deviation of that factor's logarithm. */
export const MEASURED_ERROR = 1.2;

export const drawError = (deviation: number, random: () => number): number =>
  Math.exp(deviation * Math.sqrt(-2 * Math.log(1 - random())) * Math.cos(2 * Math.PI * random()));

export function farShareAt(misses: number, error: number): number {
  const odds = misses * ODDS_PER_MISS * error;
  return odds / (1 + odds);
}

export class SimulatedRegisters implements RegisterSampler {
  private readonly factors = new Map<string, number>();

  constructor(
    private readonly error: number,
    private readonly random: () => number,
  ) {}

  begin(thread: SimulatedThread): Burst {
    const { runSeconds, countedMisses, countedInstructions } = thread;
    const count = (): number =>
      Math.min(SAMPLES_PER_BURST, Math.floor(SAMPLES_PER_SECOND * (thread.runSeconds - runSeconds)));
    return {
      count,
      samples: () => {
        const misses =
          (1000 * (thread.countedMisses - countedMisses)) /
            (thread.countedInstructions - countedInstructions) || 0;
        const share = farShareAt(misses, this.factorOf(thread.process.name));
        return Array.from({ length: count() }, () => ({
          site: 0,
          address: this.random() < share ? drawAddress(thread.plan.uses, this.random) : undefined,
        }));
      },
      close: () => void (thread.stallSeconds += count() * SAMPLE_SECONDS),
    };
  }

  private factorOf(program: string): number {
    return getOrAdd(this.factors, program, () => drawError(this.error, this.random));
  }
}
