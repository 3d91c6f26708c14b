import { UndoLog } from '../host/linux/undo-log.js';
import { dropDescriptor, endProcess } from '../host/linux/process.js';
import { readAllowed } from '../host/linux/procfs.js';
import { Session } from './session/session.js';
import { fromToken, THREAD_POOL_SIZE, type SupervisorConfig } from './session/supervisor-config.js';
import { configForSiteJob, configForSiteStep, configForSrunStep } from './slurm/hooks.js';

function configForRemoteShell(token: string, pid: number): SupervisorConfig {
  return { ...fromToken(token), job: { kind: 'process', pid, offer: readAllowed(pid, 'Cpus') ?? [] } };
}

export async function superviseForHook([name, token, pid]: readonly string[]): Promise<void> {
  process.env.UV_THREADPOOL_SIZE = String(THREAD_POOL_SIZE);
  // The site's prolog gives a descriptor in place of a token.
  const undoLog = name!.startsWith('site-') && token ? new UndoLog(Number(token)) : undefined;
  if (name === 'site-restore') {
    undoLog!.restore();
    endProcess({ code: 0 });
  }
  const configs = {
    'site-job': configForSiteJob,
    'site-step': configForSiteStep,
    'srun-step': configForSrunStep,
    remote: (): SupervisorConfig => configForRemoteShell(token!, Number(pid)),
  };
  const config = await configs[name as keyof typeof configs]();
  if (!config) endProcess({ code: 0 });
  new Session(config, undoLog && ((masks) => undoLog.save(masks))).start();
  dropDescriptor(1);
}
