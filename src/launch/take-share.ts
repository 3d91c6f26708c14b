// Gives a rank its share before its program starts. Whatever fails here, the rank starts as its launcher left it.
import { setAffinity } from '../linux/affinity.js';
import { readRank, type RankProcess } from '../linux/ranks/read-rank.js';
import { readTopology } from '../linux/sysfs.js';
import type { Instructions } from '../shares/instructions.js';
import { withOptions } from '../shares/placement.js';
import type { Rank } from '../shares/rank.js';
import { judgeRank, startMaskOf } from '../shares/verdict.js';
import { toMask } from '../topology/cpu-set.js';
import { messageOf } from '../util/errors.js';

/** Returns what to tell the supervisor, unless the process is no rank. */
export function takeShare(
  subject: RankProcess,
  { keptBy, placement, boundBy }: Instructions,
): Rank | undefined {
  let rank: Rank | undefined;
  try {
    rank = readRank(subject);
    if (!rank || (keptBy && !placement)) return rank && { ...rank, keptBy: rank.keptBy ?? keptBy };
    const topology = readTopology();
    rank = withOptions({ ...rank, boundBy: boundBy ?? rank.boundBy }, keptBy, placement, topology);
    const mask = startMaskOf(rank, judgeRank(rank, topology));
    if (mask !== toMask(rank.cpus)) setAffinity(subject.pid, mask);
    return rank;
  } catch (error) {
    return rank && { ...rank, keptBy: `an error (${messageOf(error)})` };
  }
}
