import { ancestry, readStrings, variableIn } from '../linux/procfs.js';
import { HOOKS, wrapsRanks } from './hook-scripts.js';
import type { Emit } from '../host/events.js';
import type { JobProcess } from '../host/host.js';

const REMOTE_SHELLS = ['ssh', 'rsh', 'dbclient', 'blaunch', 'qrsh', 'oarsh', 'pbs_tmrsh'];
const MPI_DAEMON = /\b(orted|prted|\w*pmi_proxy|hydra_bstrap_proxy)\b/;

function isHookedSrun(pid: number, args: readonly string[]): boolean {
  const flag = args.findLastIndex((arg) => /^--task-prolog(=|$)/.test(arg));
  const given = args[flag]?.split('=')[1] ?? args[flag + 1];
  return (
    (flag < 0 ? variableIn(readStrings(pid, 'environ'), 'SLURM_TASK_PROLOG') : given) === HOOKS.srunTaskProlog
  );
}

/** Looks at each program that the job starts, and says once if part of the job will run with no supervisor. */
export function watchForRemoteWork(
  whyNotSrun: string | undefined,
  emit: Emit,
): (process: JobProcess) => void {
  let hasWarned = false;
  return ({ id, program }) => {
    if (program !== 'srun' && !REMOTE_SHELLS.includes(program)) return;
    const args = readStrings(id, 'cmdline');
    const line = args.join(' ');
    if (program === 'srun' ? line === '' : !MPI_DAEMON.test(line)) return;

    const isReached = program === 'srun' ? isHookedSrun(id, args) : line.includes(HOOKS.remoteJoin);
    const what = program === 'srun' ? "srun's tasks" : 'the ranks on other hosts';
    if (isReached || [...ancestry(id)].some((step) => wrapsRanks(readStrings(step.id, 'cmdline').slice(1)))) {
      emit({ type: 'delegated', text: `${what} were left to one supervisor on each host` });
    } else if (!hasWarned) {
      hasWarned = true;
      const why = program === 'srun' && whyNotSrun ? `: ${whyNotSrun}` : '';
      const launcher = program === 'srun' ? 'srun' : 'mpirun';
      emit({
        type: 'fault',
        text: `${what} run unmanaged${why}. To manage them, write: ${launcher} ... dino run -- ./app`,
      });
    }
  };
}
