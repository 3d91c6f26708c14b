// Where the scripts of templates/hooks and templates/slurm arrive, as `dino __hook NAME ARGUMENT...`. They have
// detached this process, and it becomes the supervisor. One that waits for that reads its stdout to the end.
import { messageOf } from '../util/errors.js';
import { beFirstOomVictim } from '../host/linux/oom.js';
import { useInertStdio } from './inert-stdio.js';
import { becomeJobOwner } from './slurm/owner.js';
import { say } from '../util/stderr.js';

async function run(args: readonly string[]): Promise<void> {
  beFirstOomVictim();
  // Before the rest is imported, so that root loads no library.
  if (args[0] === 'site-job' || args[0] === 'site-restore') becomeJobOwner();
  const { superviseForHook } = await import('./hook-supervisor.js');
  await superviseForHook(args);
}

useInertStdio();
run(process.argv.slice(3)).catch((error: unknown) => {
  say(`this host's part of the job runs unmanaged: ${messageOf(error)}`);
  process.exit(0);
});
