import type { Rank } from '../../src/host/shares/rank.js';
import { formatList, fromMask } from '../../src/host/topology/cpu-set.js';
import { range } from './machines.js';

export const listOf = (mask: bigint | undefined) => mask && formatList(fromMask(mask));

/** The first of four unbound ranks on eight CPUs, unless the traits say otherwise. */
export const rankOf = ({
  threads,
  ...traits
}: Partial<Omit<Rank, 'threads'> & { threads: number }>): Rank => ({
  launcher: 'Open MPI',
  number: traits.localRank ?? 0,
  localRank: 0,
  localRanks: 4,
  allocation: { cpus: range(8) },
  cpus: traits.allocation?.cpus ?? range(8),
  isScript: false,
  threads: threads === undefined ? undefined : { count: threads, variable: 'OMP_NUM_THREADS' },
  ...traits,
});
