// Where the scripts of templates/hooks and templates/slurm arrive, as `dino __hook NAME ARGUMENT...`. They have
// detached this process, and it becomes the supervisor. One that waits for that reads its stdout to the end.
import { messageOf } from '../util/errors.js';
import { useInertStdio } from './inert-stdio.js';
import { dropDescriptor, endProcess } from '../linux/process.js';
import { readAllowed } from '../linux/procfs.js';
import { configForSiteJob, configForSiteStep, configForSrunStep } from '../slurm/hooks.js';
import { say } from '../util/stderr.js';
import { fromToken, MOVES_AT_ONCE, type SupervisorConfig } from '../session/supervisor-config.js';
import { Session } from '../session/session.js';

function configForRemoteShell(token: string, pid: number): SupervisorConfig {
  return { ...fromToken(token), job: { kind: 'process', pid, offer: readAllowed(pid, 'Cpus') ?? [] } };
}

async function run([name, token, pid]: readonly string[]): Promise<void> {
  const configs = {
    'site-job': configForSiteJob,
    'site-step': configForSiteStep,
    'srun-step': configForSrunStep,
    remote: (): SupervisorConfig => configForRemoteShell(token!, Number(pid)),
  };
  const config = await configs[name as keyof typeof configs]();
  if (!config) endProcess({ code: 0 });
  new Session(config).start();
  dropDescriptor(1);
}

useInertStdio();
process.env.UV_THREADPOOL_SIZE = String(MOVES_AT_ONCE);
run(process.argv.slice(3)).catch((error: unknown) => {
  say(`this host's part of the job runs unmanaged: ${messageOf(error)}`);
  endProcess({ code: 0 });
});
