import { codeOf } from '../../../util/errors.js';
import { ADDRESS_SOURCES } from '../../event-names.js';
import { fromMask } from '../../topology/cpu-set.js';
import { getAffinity } from '../affinity.js';
import { perfFailure, type Obstacle } from '../remedies.js';
import { readProcessor } from './processor.js';
import { HARDWARE_SOURCES, sampleSources, type SampleSource } from './sample-events.js';
import { SampleStream } from './sample-stream.js';

export interface SamplerSettings {
  readonly addressSource: (typeof ADDRESS_SOURCES)[number];
  readonly counters: boolean;
}

export interface SamplerChoice {
  readonly source: SampleSource | undefined;
  /** Why there is no source, or no better one. */
  readonly obstacle: Obstacle | undefined;
}

export function whyNotOpen({ events, perCpu, paranoia }: SampleSource): Obstacle | undefined {
  try {
    const target = perCpu ? { cpu: fromMask(getAffinity(0))[0]! } : { thread: 0 };
    for (const event of events) new SampleStream(event, target, 1).close();
    return undefined;
  } catch (error) {
    return perfFailure(codeOf(error), paranoia);
  }
}

/** Best first. `otherwise` is for when there is none. */
export function candidateSources(
  { addressSource: wanted, counters }: SamplerSettings,
  kernelBalances: boolean,
  processor = readProcessor(),
): { sources: SampleSource[]; otherwise: Obstacle } {
  const isWanted = ({ name }: SampleSource): boolean => {
    if (wanted !== 'auto') return name === wanted;
    // IBS and SPE serve one user at a time, so they are left to the job's profiler along with the counters.
    if (HARDWARE_SOURCES.includes(name)) return counters;
    // Pages in use fault only while the kernel's balancing marks them.
    return name !== 'page-faults' || kernelBalances;
  };
  const cause =
    wanted === 'off'
      ? 'they are turned off'
      : `this machine has no ${wanted === 'auto' ? 'source of them' : wanted}`;
  return { sources: sampleSources(processor).filter(isWanted), otherwise: { cause } };
}

/** The first that opens, except those that have proved `useless`. */
export function chooseSampler(
  settings: SamplerSettings,
  kernelBalances: boolean,
  useless: readonly string[] = [],
): SamplerChoice {
  const { sources, otherwise } = candidateSources(settings, kernelBalances);
  let obstacle: Obstacle | undefined;
  for (const source of sources) {
    const failure = useless.includes(source.name)
      ? { cause: `${source.name} gave too few` }
      : whyNotOpen(source);
    if (!failure) return { source, obstacle };
    // The first remedy asks for the least privilege that gives the best source.
    if (!obstacle?.remedy) obstacle = failure;
  }
  return { source: undefined, obstacle: obstacle ?? otherwise };
}
