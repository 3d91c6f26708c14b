import { loadChecked } from '../config/checked.js';
import type { GivenFlags } from '../config/layer.js';
import { UserError } from '../util/errors.js';
import { reserveRecording } from '../recording/file.js';
import { reachThroughSrun } from './reach-srun.js';
import { say } from '../util/stderr.js';
import { labelOf } from '../session/supervisor-config.js';
import { restoreDispositions } from './early-signals.js';
import { readInheritance } from './inheritance.js';
import { JobCommand } from './job-command.js';
import { launch } from './launch.js';
import { findRank, runAsRank } from './rank.js';
import { reachThroughMpirun } from './reach-mpirun.js';

/** `dino run`. It throws only before the job has started. `parseFlags` gives undefined if it has shown help. */
export async function runJob(parseFlags: () => Promise<GivenFlags | undefined>): Promise<void> {
  const given = readInheritance();
  restoreDispositions(given);
  // With the job's words in dino's command line, `pkill -f app` would reach the job twice.
  process.title = 'dino run';

  const flags = await parseFlags();
  if (!flags) return;
  if (given.command.length === 0) {
    throw new UserError(
      'There is no job to run. Put its command after "--", as in: dino run -- mpirun -n 4 ./app',
    );
  }
  const { settings, policyUrl, site, warnings } = await loadChecked(flags);
  say(...warnings);
  const options = { settings, policyUrl, label: labelOf(given.command) };

  const rank = findRank();
  if (rank) runAsRank(rank, given, options);
  if (settings.record) reserveRecording(settings.record);
  const job = new JobCommand(given);
  reachThroughMpirun(job, options);
  const whyNotSrun = reachThroughSrun(job, options, site);
  await launch(job.inheritance, options, whyNotSrun);
}
