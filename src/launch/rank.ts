// `srun dino run` and `mpirun dino run`: each rank hands itself to the host's one supervisor, and becomes the program.
import { messageOf } from '../util/errors.js';
import { say } from '../util/stderr.js';
import type { JobOptions } from '../core/settings/job-options.js';
import { rankOptionsOf } from '../core/settings/placement.js';
import { toVariables } from '../util/saved-environment.js';
import { CONTAINER_ADVICE } from './session/requests.js';
import { asksExemption, exemptJob } from './exemption.js';
import type { Rank } from './find-rank.js';
import type { Inheritance } from './inheritance.js';
import { readTopology } from '../host/linux/sysfs.js';
import { getAffinity } from '../host/linux/affinity.js';
import type { StartedRank } from '../host/shares/rank.js';
import { countCpus } from '../host/topology/cpu-set.js';
import { describeMachine } from '../host/topology/machine.js';
import { JobCommand } from './job-command.js';
import { placeTeam } from './place-team.js';
import { joinSupervisor } from './join.js';
import { shortenSpinning } from './spinning.js';
import { becomeJob } from './start-job.js';
import { takeShare } from './take-share.js';

/** Whether thread pools that are sized from the ranks' masks would outnumber the CPUs. */
function hasTooManyThreads(
  { threads, keptBy, localRanks, allocation }: StartedRank['rank'],
  { settings }: JobOptions,
): boolean {
  const cpus = countCpus(getAffinity(0));
  const isChanging = !keptBy && settings.policy !== 'none';
  return isChanging && !threads && cpus > 1 && localRanks * cpus > (allocation.cpus?.length ?? Infinity);
}

export function runAsRank({ group, offer }: Rank, given: Inheritance, options: JobOptions): never {
  if (asksExemption(options.settings)) say(...exemptJob());
  const command = given.command.map(String);
  const subject = { pid: process.pid, variables: toVariables(given.environment), command };
  const { placement } = options;
  const rank = takeShare(subject, rankOptionsOf(options, command));
  const job = new JobCommand(given);
  try {
    if (rank && hasTooManyThreads(rank, options)) shortenSpinning(job);
    const entry =
      rank?.placedOn && !rank.keptBy && placement!.processes.find((one) => one.rank === rank.localRank);
    if (entry && entry.threads) placeTeam(job, entry, describeMachine(readTopology(), rank.allocation));
    if (group === undefined)
      say(`this rank runs unmanaged: its launcher is outside its container. ${CONTAINER_ADVICE}`);
    else joinSupervisor(group, options, { offer, rank });
  } catch (error) {
    say(`this rank runs unmanaged: ${messageOf(error)}`);
  }
  becomeJob(job.inheritance);
}
