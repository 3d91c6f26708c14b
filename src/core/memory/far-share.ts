// Which of a burst's samples reach beyond a cache, and so what fraction of its time a thread spends waiting for memory.
//
// A cache holds the data that is used most densely. If n samples were spread evenly over just a cacheful, they would
// lie a cacheful / n apart. So an address with others that close to it is taken to be cached, and the rest are sparse.
// Time on a sparse address counts as far, with two exceptions. A thread that merely creeps through an array has its
// data fetched ahead. And a load that waits for memory collects several samples, so one that has only a single sample
// is more likely a hit on one of many small, scattered objects.
import { SAMPLES_PER_BURST, type RegisterSample } from '../../host/memory.js';
import { addTo } from '../../util/collections.js';
import { DEVIL_FAR_SHARE } from '../tunables.js';

/** An address is cached if it has so many neighbours within as many even spacings. One could be chance. */
const NEIGHBOURS = 2;
/** From one sample to the next: 100 MB a second, which is well under one miss in 1000 instructions. */
const CREEP_BYTES = 100_000;
/** A loop may creep through several arrays at once. */
const CREEP_LOOKBACK = 3;
/** With fewer samples than this, a thread has spent the rest of its burst in the kernel. */
export const LEAST_SAMPLES = SAMPLES_PER_BURST / 2;

const DEFAULT_THRESHOLD = 2;
/** A burst cannot tell shares beyond this apart. */
const MOST_FAR_SHARE = 0.95;

/** The samples whose addresses are sparse, by their places in the burst, in order. */
export function sparseSamples(samples: readonly RegisterSample[], cacheBytes: number): number[] {
  const reach = (NEIGHBOURS * cacheBytes) / samples.length;
  const used: number[] = [];
  samples.forEach(({ address }, place) => address !== undefined && used.push(place));
  const sorted = used.toSorted((a, b) => samples[a]!.address! - samples[b]!.address!);
  const addresses = sorted.map((place) => samples[place]!.address!);
  const sparse = new Set<number>();
  addresses.forEach((address, rank) => {
    let neighbours = 0;
    for (let step = 1; step <= NEIGHBOURS; step++) {
      if (rank >= step && address - addresses[rank - step]! <= reach) neighbours++;
      if (rank + step < addresses.length && addresses[rank + step]! - address <= reach) neighbours++;
    }
    if (neighbours < NEIGHBOURS) sparse.add(sorted[rank]!);
  });
  return used.filter((place) => sparse.has(place));
}

/** The sparse samples on which the thread waited for memory. */
export function farSamples(samples: readonly RegisterSample[], sparse: readonly number[]): number[] {
  const visits = new Map<number, number>();
  for (const { site } of samples) addTo(visits, site, 1);
  const isFar = (place: number): boolean => {
    const { site, address } = samples[place]!;
    for (let back = 1; back <= Math.min(CREEP_LOOKBACK, place); back++)
      if (Math.abs((samples[place - back]!.address ?? Infinity) - address!) < back * CREEP_BYTES)
        return false;
    return visits.get(site)! > 1;
  };
  return sparse.filter(isFar);
}

export const farShareOf = (samples: readonly RegisterSample[], sparse: readonly number[]): number =>
  farSamples(samples, sparse).length / Math.max(samples.length, LEAST_SAMPLES);

const odds = (share: number): number => share / (1 - share);

/** Converts a far share to the footprint's scale, rounded to quarters, so that one threshold serves both estimates. */
export const intensityOfFarShare = (share: number): number =>
  Math.floor((4 * DEFAULT_THRESHOLD * odds(Math.min(share, MOST_FAR_SHARE))) / odds(DEVIL_FAR_SHARE)) / 4;

export const farShareOfIntensity = (intensity: number): number =>
  intensity / (intensity + DEFAULT_THRESHOLD / odds(DEVIL_FAR_SHARE));
