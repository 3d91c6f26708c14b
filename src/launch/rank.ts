// `srun dino run` and `mpirun dino run`: each rank takes its share, hands itself to the host's one supervisor, and
// becomes the program.
import { messageOf } from '../util/errors.js';
import { say } from '../util/stderr.js';
import type { JobOptions } from '../config/job-options.js';
import { keptByOptions } from '../config/placement.js';
import { toVariables } from '../util/saved-environment.js';
import { CONTAINER_ADVICE } from '../session/requests.js';
import { asksExemption, exemptJob } from './exemption.js';
import type { Rank } from './find-rank.js';
import type { Inheritance } from './inheritance.js';
import { readTopology } from '../linux/sysfs.js';
import { describeMachine } from '../topology/machine.js';
import { JobCommand } from './job-command.js';
import { placeTeam } from './place-team.js';
import { joinSupervisor } from './join.js';
import { becomeJob } from './start-job.js';
import { takeShare } from './take-share.js';

export function runAsRank({ group, offer }: Rank, given: Inheritance, options: JobOptions): never {
  if (asksExemption(options.settings)) say(...exemptJob());
  const command = given.command.map(String);
  const subject = { pid: process.pid, variables: toVariables(given.environment), command };
  const keptBy = keptByOptions(options.settings, command);
  const { placement } = options;
  const rank = takeShare(subject, { keptBy, placement });
  const job = new JobCommand(given);
  try {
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
