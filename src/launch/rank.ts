// `srun dino run` and `mpirun dino run`: each rank hands itself to the host's one supervisor, and becomes the program.
import { messageOf } from '../util/errors.js';
import { say } from '../util/stderr.js';
import type { JobOptions } from '../config/job-options.js';
import { CONTAINER_ADVICE } from '../session/requests.js';
import { exemptJobIfAsked } from './exemption.js';
import type { Rank } from './find-rank.js';
import type { Inheritance } from './inheritance.js';
import { joinSupervisor } from './join.js';
import { becomeJob } from './start-job.js';

export function runAsRank({ group, offer }: Rank, given: Inheritance, options: JobOptions): never {
  say(...exemptJobIfAsked(options.settings));
  try {
    if (group === undefined)
      say(`this rank runs unmanaged: its launcher is outside its container. ${CONTAINER_ADVICE}`);
    else joinSupervisor(group, options, offer);
  } catch (error) {
    say(`this rank runs unmanaged: ${messageOf(error)}`);
  }
  becomeJob(given);
}
