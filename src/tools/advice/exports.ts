// The advice, in the terms of a launcher or of OpenMP.
import { DIALECTS, type DialectName } from '../../host/shares/launchers.js';
import type { Exported, Ranks } from '../../host/shares/spellings.js';
import { openMpVariables } from '../../host/shares/openmp.js';
import { countCpus } from '../../host/topology/cpu-set.js';
import type { Machine } from '../../host/topology/machine.js';
import { UserError } from '../../util/errors.js';
import { isOpenMpTeam, maskOfMember, spansNodes, type Assignment } from './assign.js';
import type { RecordedJob } from './recorded-job.js';

export type Target = DialectName | 'openmp';
export const TARGETS: readonly Target[] = [...(Object.keys(DIALECTS) as DialectName[]), 'openmp'];

function forOpenMp({ ranks }: RecordedJob, { members, seats }: Assignment): Exported {
  if (members.length > 1)
    throw new UserError(
      `OMP_PLACES is one list for all processes, and this job has ${members.length}. Use ${ranks ? '--for with its launcher, or ' : ''}the file of plain "dino advise".`,
    );
  const { threads } = members[0]!;
  const variables = {
    OMP_NUM_THREADS: threads.length,
    ...openMpVariables(threads.map((one) => seats.get(one)!.mask)),
  };
  return {
    args: Object.entries(variables).map((pair) => pair.join('=')),
    limits: isOpenMpTeam(members[0]!)
      ? []
      : [
          'the recording shows no OpenMP library in the program, and other threads do not obey these variables',
        ],
  };
}

export function exportFor(
  target: Target,
  job: RecordedJob,
  assignment: Assignment,
  machine: Machine,
  save: Ranks['save'],
): Exported {
  const { members } = assignment;
  const isPart = countCpus(machine.mask) < machine.topology.cpus.length;
  const fixed = isPart
    ? ['these are the numbers of CPUs, so a later run needs the very same part of its host']
    : [];
  if (target === 'openmp') {
    const { args, limits } = forOpenMp(job, assignment);
    return { args, limits: [...limits, ...fixed] };
  }
  if (!job.ranks)
    throw new UserError(
      `The recorded job had no ranks for ${target} to bind. Use ${members.length === 1 ? '--for openmp, or ' : ''}the file of plain "dino advise".`,
    );
  const masks = members.map((member) => maskOfMember(member, assignment));
  const { args, limits } = DIALECTS[target].spell({ masks, machine, hosts: job.hosts, save });
  const spans = members.some((member) => spansNodes(member, assignment, machine));
  const ofThreads =
    'a launcher binds only whole ranks, so the threads of one that spans nodes are not placed: "dino run --placement" does that';
  return { args, limits: [...limits, ...(spans ? [ofThreads] : []), ...fixed] };
}
