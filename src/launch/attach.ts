import { UserError } from '../util/errors.js';
import { findCgroup } from '../host/linux/cgroup.js';
import { foreignRootOf, isLocked } from '../host/linux/process-lock.js';
import { endProcess, nextChildChange } from '../host/linux/process.js';
import { ownerOf, readAllowed, readStat, readStrings, threadsOf } from '../host/linux/procfs.js';
import { candidatesOf, judge, type Search } from '../host/linux/scopes/search.js';
import { onSignals, SIGNALS } from '../host/linux/signals.js';
import { say } from '../util/stderr.js';
import { labelOf, type SupervisorConfig } from './session/supervisor-config.js';
import { startSupervisor, SUMMARY_WAIT_MS } from './supervisor-process.js';

type Target = Pick<SupervisorConfig, 'job' | 'label'>;

function toId(text: string, flag: string, remedy: string): number {
  if (/^[1-9]\d{0,9}$/.test(text)) return Number(text);
  throw new UserError(`${flag} is "${text}", but must be a number. ${remedy}`);
}

function processTarget(pid: number): Target {
  const [stat, owner, user] = [readStat(pid), ownerOf(pid), process.geteuid!()];
  if (!stat || stat.isExiting)
    throw new UserError(`There is no process ${pid} on this host. Find the job's with: ps -u "$USER"`);
  if (user !== 0 && owner !== user)
    throw new UserError(`Process ${pid} belongs to another user (uid ${owner}). Attach as that user.`);
  const root = foreignRootOf(pid, () => false) ?? (isLocked(pid) ? pid : undefined);
  if (root !== undefined) {
    throw new UserError(
      `Process ${pid} has a supervisor already${root === pid ? '' : `, through process ${root}`}. End that first.`,
    );
  }
  // With OMP_PROC_BIND, no one thread has the process's whole allocation.
  const offer = [...new Set(threadsOf(pid).flatMap((thread) => readAllowed(thread, 'Cpus') ?? []))];
  return { job: { kind: 'process', pid, offer }, label: labelOf(readStrings(pid, 'cmdline')) };
}

function searchTarget(search: Search, label: string, remedy: string): Target {
  if (!candidatesOf(search).some((pid) => judge(pid, search) === 'wanted'))
    throw new UserError(`You have no process in ${label} on this host. ${remedy}`);
  return { job: { kind: 'found', search, waits: false }, label };
}

/** Checks that there is such a job, and that this user may manage it. */
export function findTarget({
  pid,
  cgroup,
  slurmJob,
}: Record<'pid' | 'cgroup' | 'slurmJob', string | undefined>): Target {
  if ([pid, cgroup, slurmJob].filter((value) => value !== undefined).length !== 1)
    throw new UserError('Name the job with exactly one of --pid, --cgroup and --slurm-job.');
  if (pid !== undefined) return processTarget(toId(pid, '--pid', 'Give one process id.'));
  if (slurmJob !== undefined) {
    const id = toId(slurmJob, '--slurm-job', "For an array's task, give the number that squeue -o %A shows.");
    return searchTarget(
      { slurmJob: String(id) },
      `SLURM job ${id}`,
      `See where it runs with: squeue -j ${id} -o %N`,
    );
  }
  const directory = findCgroup(cgroup!);
  if (directory === undefined)
    throw new UserError(
      `${cgroup} is not a cgroup. Give a directory under /sys/fs/cgroup, or a path from /proc/PID/cgroup.`,
    );
  return searchTarget({ cgroup: directory }, `cgroup ${directory}`, 'Check the path.');
}

/** Stands by as the wrapper does, so that the masks go back whichever of the two processes is killed. */
export function attach(config: SupervisorConfig): Promise<never> {
  process.title = 'dino attach';
  let isDismissed = false;
  onSignals([SIGNALS.SIGINT, SIGNALS.SIGTERM, SIGNALS.SIGHUP, SIGNALS.SIGCHLD], (signal) => {
    if (signal !== SIGNALS.SIGCHLD) {
      if (!isDismissed) supervisor.dismiss();
      isDismissed = true;
      setTimeout(() => supervisor.kill(), SUMMARY_WAIT_MS);
    }
    for (let change; (change = nextChildChange());) {
      if (change.pid !== supervisor.pid || !('ended' in change)) continue;
      const isClean = 'code' in change.ended && change.ended.code === 0;
      supervisor.reaped(change.ended);
      if ('signal' in change.ended)
        say(`the supervisor ${supervisor.failure ?? 'was killed'}; the job runs on with its own CPU masks`);
      endProcess({ code: isClean ? 0 : 1 });
    }
  });
  const supervisor = startSupervisor({ ...config, audience: { kind: 'terminal' } });
  if (!config.settings.quiet) say(`managing ${config.label}; interrupt dino to give the masks back`);
  return new Promise(() => {});
}
