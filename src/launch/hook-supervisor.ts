import { dropDescriptor, endProcess } from '../linux/process.js';
import { readAllowed } from '../linux/procfs.js';
import { configForSiteJob, configForSiteStep, configForSrunStep } from '../slurm/hooks.js';
import { fromToken, MOVES_AT_ONCE, type SupervisorConfig } from '../session/supervisor-config.js';
import { Session } from '../session/session.js';

function configForRemoteShell(token: string, pid: number): SupervisorConfig {
  return { ...fromToken(token), job: { kind: 'process', pid, offer: readAllowed(pid, 'Cpus') ?? [] } };
}

export async function superviseForHook([name, token, pid]: readonly string[]): Promise<void> {
  process.env.UV_THREADPOOL_SIZE = String(MOVES_AT_ONCE);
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
