// Gives this process its share before it becomes a rank's program, if the user has asked for that. Whatever fails here,
// the rank starts as its launcher left it.
import { setAffinity } from '../host/linux/affinity.js';
import { readRank, type RankProcess } from '../host/linux/ranks/read-rank.js';
import { readTopology } from '../host/linux/sysfs.js';
import { withOptions, type RankOptions } from '../host/shares/placement.js';
import type { Rank } from '../host/shares/rank.js';
import { judgeRank, startMaskOf } from '../host/shares/verdict.js';
import { toMask } from '../host/topology/cpu-set.js';
import { messageOf } from '../util/errors.js';

/** Returns what to tell the supervisor, unless the process is no rank. */
export function takeShare(subject: RankProcess, options: RankOptions): Rank | undefined {
  let rank: Rank | undefined;
  try {
    rank = readRank(subject);
    if (!rank) return undefined;
    // The topology takes long to read on a large machine, and every rank would.
    if (!options.asksShare && !options.placement) return { ...rank, keptBy: rank.keptBy ?? options.keptBy };
    const topology = readTopology();
    rank = withOptions(rank, options, topology);
    const mask = startMaskOf(rank, judgeRank(rank, topology));
    if (mask !== toMask(rank.cpus)) setAffinity(0, mask);
    return rank;
  } catch (error) {
    return rank && { ...rank, keptBy: `an error (${messageOf(error)})` };
  }
}
