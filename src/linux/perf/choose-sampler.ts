import { codeOf } from '../../util/errors.js';
import { fromMask } from '../../topology/cpu-set.js';
import { getAffinity } from '../affinity.js';
import { perfFailure, type Obstacle } from '../remedies.js';
import { readProcessor } from './processor.js';
import { sampleSources, type SampleSource, type SourceName } from './sample-events.js';
import { SampleStream } from './sample-stream.js';

export interface SamplerChoice {
  readonly source: SampleSource | undefined;
  /** Why there is no source, or no better one. */
  readonly obstacle: Obstacle | undefined;
}

function tryOnSelf({ events, perCpu, paranoia }: SampleSource): Obstacle | undefined {
  try {
    const target = perCpu ? { cpu: fromMask(getAffinity(0))[0]! } : { thread: 0 };
    for (const event of events) new SampleStream(event, target, 1).close();
    return undefined;
  } catch (error) {
    return perfFailure(codeOf(error), paranoia);
  }
}

/** Page faults show the use of memory that exists only while the kernel's balancing provokes them. */
export function chooseSampler(wanted: SourceName | 'auto' | 'off', kernelBalances: boolean): SamplerChoice {
  if (wanted === 'off') return { source: undefined, obstacle: { cause: 'they are turned off' } };
  let obstacle: Obstacle | undefined;
  for (const source of sampleSources(readProcessor()).filter(
    ({ name }) => wanted === 'auto' || name === wanted,
  )) {
    const failure = tryOnSelf(source);
    const isSilent = source.name === 'page-faults' && wanted === 'auto' && !kernelBalances;
    if (!failure && !isSilent) return { source, obstacle };
    // The first remedy asks for the least privilege that gives the best source.
    if (!obstacle?.remedy) obstacle = failure ?? obstacle;
  }
  const cause = wanted === 'auto' ? 'this machine has no source of them' : `this machine has no ${wanted}`;
  return { source: undefined, obstacle: obstacle ?? { cause } };
}
