// Where the scripts of templates/hooks and templates/slurm arrive, as `dino __hook NAME ARGUMENT...`. They have
// detached this process, and it becomes the supervisor. One that waits for that reads its stdout to the end.
import { messageOf } from '../errors.js';
import { useInertStdio } from './inert-stdio.js';
import { dropDescriptor, endProcess } from '../linux/process.js';
import { readAllowed } from '../linux/procfs.js';
import { briefForSiteJob, briefForSiteStep, briefForSrunStep } from '../slurm/hooks.js';
import { say } from '../stderr.js';
import { fromToken, MOVES_AT_ONCE, type Brief } from '../session/brief.js';
import { Session } from '../session/session.js';

function briefForRemoteShell(token: string, pid: number): Brief {
  return { ...fromToken(token), job: { kind: 'process', pid, offer: readAllowed(pid, 'Cpus') ?? [] } };
}

async function run([name, token, pid]: readonly string[]): Promise<void> {
  const briefs = {
    'site-job': briefForSiteJob,
    'site-step': briefForSiteStep,
    'srun-step': briefForSrunStep,
    remote: (): Brief => briefForRemoteShell(token!, Number(pid)),
  };
  const brief = await briefs[name as keyof typeof briefs]();
  if (!brief) endProcess({ code: 0 });
  const session = new Session(brief);
  session.whenReady(() => dropDescriptor(1));
  session.start();
}

useInertStdio();
process.env.UV_THREADPOOL_SIZE = String(MOVES_AT_ONCE);
run(process.argv.slice(3)).catch((error: unknown) => {
  say(`this host's part of the job runs unmanaged: ${messageOf(error)}`);
  endProcess({ code: 0 });
});
