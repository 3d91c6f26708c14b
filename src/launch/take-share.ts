// Gives a rank its share before its program starts. Whatever fails here, the rank starts as its launcher left it.
import { setAffinity } from '../linux/affinity.js';
import { readRank, type RankProcess } from '../linux/ranks/read-rank.js';
import { readTopology } from '../linux/sysfs.js';
import type { Rank } from '../shares/rank.js';
import { judgeRank, startMaskOf } from '../shares/verdict.js';
import { toMask } from '../topology/cpu-set.js';
import { messageOf } from '../util/errors.js';

/** Returns what to tell the supervisor, unless the process is no rank. `keptBy` is an option that forbids a change. */
export function takeShare(subject: RankProcess, keptBy: string | undefined): Rank | undefined {
  let rank: Rank | undefined;
  try {
    rank = readRank(subject);
    if (!rank || keptBy) return rank && { ...rank, keptBy: rank.keptBy ?? keptBy };
    const mask = startMaskOf(rank, judgeRank(rank, readTopology()));
    if (mask !== toMask(rank.cpus)) setAffinity(subject.pid, mask);
    return rank;
  } catch (error) {
    return rank && { ...rank, keptBy: `an error (${messageOf(error)})` };
  }
}
