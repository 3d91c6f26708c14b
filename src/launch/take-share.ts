// Gives a rank its share before its program starts. Whatever fails here, the rank starts as its launcher left it.
import { setAffinity } from '../linux/affinity.js';
import { readRank, type RankProcess } from '../linux/ranks/read-rank.js';
import { hasSeccompFilter } from '../linux/remedies.js';
import { readTopology } from '../linux/sysfs.js';
import type { Rank } from '../shares/rank.js';
import { judgeRank, startMaskOf } from '../shares/verdict.js';
import { formatList, fromMask, toMask, type CpuMask } from '../topology/cpu-set.js';
import { messageOf } from '../util/errors.js';

const TASKSET_MS = 3000;

/** A seccomp filter may kill the caller, and this process may be about to become the rank. */
function setMask(pid: number, mask: CpuMask): void {
  if (pid !== process.pid || !hasSeccompFilter()) return setAffinity(pid, mask);
  const { spawnSync } = process.getBuiltinModule('node:child_process');
  const { status } = spawnSync('taskset', ['-pc', formatList(fromMask(mask)), String(pid)], {
    stdio: 'ignore',
    timeout: TASKSET_MS,
    killSignal: 'SIGKILL',
  });
  if (status !== 0) throw new Error('taskset did not succeed under the seccomp filter');
}

/** Returns what to tell the supervisor, unless the process is no rank. `keptBy` is an option that forbids a change. */
export function takeShare(subject: RankProcess, keptBy: string | undefined): Rank | undefined {
  let rank: Rank | undefined;
  try {
    rank = readRank(subject);
    if (!rank || keptBy) return rank && { ...rank, keptBy: rank.keptBy ?? keptBy };
    const mask = startMaskOf(rank, judgeRank(rank, readTopology()));
    if (mask !== toMask(rank.cpus)) setMask(subject.pid, mask);
    return rank;
  } catch (error) {
    return rank && { ...rank, keptBy: `an error (${messageOf(error)})` };
  }
}
