// Register samples in the model. The odds that a thread is waiting for memory grow with its miss rate, and are off by
// a factor for each program, as they are for the real ones in docs/results.md. The real estimator reads the samples.
import { DEFAULTS } from '../config/options.js';
import { SAMPLE_SECONDS, SAMPLES_PER_TURN, type RegisterSampler, type Turn } from '../host/memory.js';
import { getOrAdd } from '../util/collections.js';
import { drawAddress } from './address-space.js';
import type { SimulatedThread } from './world.js';

const SAMPLES_PER_SECOND = 1000;
/** At the devil's miss rate, a quarter of the time. */
const ODDS_PER_MISS = 1 / 3 / DEFAULTS.devilThreshold;
/** The standard deviation of that factor's logarithm. */
export const MEASURED_ERROR = 1.2;

export class SimulatedRegisters implements RegisterSampler {
  private readonly factors = new Map<string, number>();

  constructor(
    private readonly error: number,
    private readonly random: () => number,
  ) {}

  begin(thread: SimulatedThread): Turn {
    const { runSeconds, countedMisses, countedInstructions } = thread;
    const count = (): number =>
      Math.min(SAMPLES_PER_TURN, Math.floor(SAMPLES_PER_SECOND * (thread.runSeconds - runSeconds)));
    return {
      count,
      samples: () => {
        const misses =
          (1000 * (thread.countedMisses - countedMisses)) /
            (thread.countedInstructions - countedInstructions) || 0;
        const odds = misses * ODDS_PER_MISS * this.factorOf(thread.process.name);
        return Array.from({ length: count() }, () => ({
          site: 0,
          address: this.random() < odds / (1 + odds) ? drawAddress(thread.plan.uses, this.random) : undefined,
        }));
      },
      close: () => void (thread.stallSeconds += count() * SAMPLE_SECONDS),
    };
  }

  private factorOf(program: string): number {
    const normal = (): number =>
      Math.sqrt(-2 * Math.log(1 - this.random())) * Math.cos(2 * Math.PI * this.random());
    return getOrAdd(this.factors, program, () => Math.exp(this.error * normal()));
  }
}
