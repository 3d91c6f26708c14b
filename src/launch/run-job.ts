import { loadChecked } from './config/checked.js';
import type { GivenFlags } from './config/layer.js';
import { loadPlacement } from './config/placement-file.js';
import { kindsIn } from '../host/linux/ranks/read-rank.js';
import { batchJobIn } from '../output/recording/path.js';
import { placeOnlyTeam } from './place-team.js';
import { messageOf, UserError } from '../util/errors.js';
import { reserveRecording } from '../output/recording/file.js';
import { offerSrun, standInForSrun } from './reach-srun.js';
import { say } from '../util/stderr.js';
import { SAVED_PREFIX } from '../util/saved-environment.js';
import { labelOf } from './session/supervisor-config.js';
import { restoreDispositions } from './early-signals.js';
import { readInheritance, type Inheritance } from './inheritance.js';
import { JobCommand } from './job-command.js';
import { launch } from './launch.js';
import { findRank } from './find-rank.js';
import { findMpirun } from './find-mpirun.js';
import { misfitOf, prepareRanks } from './prepare-ranks.js';
import { runAsRank } from './rank.js';
import { reachThroughMpirun } from './reach-mpirun.js';
import { becomeJob } from './start-job.js';

/** Gives undefined if it has shown help. */
type ParseFlags = () => Promise<GivenFlags | undefined>;

const localRankOfThis = (): number => kindsIn(process.env)[0]?.localRank(process.env) ?? NaN;

async function runManaged(given: Inheritance, parseFlags: ParseFlags): Promise<void> {
  const flags = await parseFlags();
  if (!flags) return;
  if (given.command.length === 0) {
    throw new UserError(
      'There is no job to run. Put its command after "--", as in: dino run -- mpirun -n 4 ./app',
    );
  }
  const { settings, policyUrl, site, warnings } = await loadChecked(flags);
  say(...warnings);
  const rank = findRank();
  // Each rank reads the file, and one line is enough.
  const warn = rank && localRankOfThis() > 0 ? () => {} : say;
  const file = await loadPlacement(settings.placement, batchJobIn(process.env) ? warn : undefined);
  const job = new JobCommand(given);
  const mpirun = rank ? undefined : findMpirun(job);
  const misfit = mpirun && file && misfitOf(job, mpirun, file);
  if (misfit) say(misfit);
  const options = {
    settings,
    policyUrl,
    placement: misfit ? undefined : file,
    label: labelOf(given.command),
  };

  if (rank) runAsRank(rank, given, options);
  const recording = settings.record ? reserveRecording(settings.record, say) : undefined;
  if (mpirun) reachThroughMpirun(job, mpirun, options);
  const notes = mpirun ? prepareRanks(job, mpirun, options) : [];
  placeOnlyTeam(job, options);
  offerSrun(job, { ...options, onEveryNode: site.onEveryNode });
  await launch(job.inheritance, { ...options, recording, notes }, mpirun !== undefined);
}

/** `dino run`. It throws only for a mistake of the user's, before the job has started. */
export async function runJob(parseFlags: ParseFlags): Promise<void> {
  const given = readInheritance();
  restoreDispositions(given);
  // With the job's arguments in dino's command line, `pkill -f app` would reach the job twice.
  process.title = 'dino run';
  if (process.env[`${SAVED_PREFIX}as_srun`]) becomeJob(standInForSrun(given));
  try {
    await runManaged(given, parseFlags);
  } catch (error) {
    if (error instanceof UserError || given.command.length === 0) throw error;
    say(`the job runs unmanaged: ${messageOf(error).split('\n')[0]}`);
    becomeJob(given);
  }
}
