// Notices when part of a job is started where this supervisor cannot follow, and no other will be.
import { readText } from '../../host/linux/files.js';
import { ancestry, readStrings, variableIn } from '../../host/linux/procfs.js';
import { readOptions } from '../../host/shares/launcher-options.js';
import { DIALECTS } from '../../host/shares/launchers.js';
import { HOOKS, UNMANAGED_VARIABLE, wrapsRanks } from './hook-scripts.js';
import type { Emit } from '../../core/events.js';
import type { JobProcess } from '../../host/job.js';

const REMOTE_SHELLS = ['ssh', 'rsh', 'dbclient', 'blaunch', 'qrsh', 'oarsh', 'pbs_tmrsh'];
const MPI_DAEMON = /\b(orted|prted|\w*pmi_proxy|hydra_bstrap_proxy)\b/;
const MPI_LAUNCHER = /^(mpirun|mpiexec|orterun|prterun)/;
// Their tasks are children of a daemon, even on this host.
const REQUESTERS = ['jsrun', 'aprun', 'pbsdsh', 'blaunch'];

interface RemoteWork {
  readonly what: string;
  /** The command that starts it. */
  readonly launcher: string;
  readonly isReached: boolean;
  readonly why?: string;
}

function tasksOfSrun(pid: number, args: readonly string[]): RemoteWork {
  const environment = readStrings(pid, 'environ');
  const { options } = readOptions(args.slice(1), DIALECTS.srun.syntax);
  const given = options.findLast(({ name }) => name.startsWith('task-p'))?.values[0];
  return {
    what: "srun's tasks",
    launcher: 'srun',
    isReached: (given ?? variableIn(environment, 'SLURM_TASK_PROLOG')) === HOOKS.srunTaskProlog,
    why: variableIn(environment, UNMANAGED_VARIABLE),
  };
}

/** The batch system, if it has given this job several hosts. mpirun starts ranks on those through it, with no shell. */
export function batchSystemWithHosts({
  PBS_NODEFILE,
  PE_HOSTFILE,
  ...others
}: NodeJS.ProcessEnv): string | undefined {
  const firstWords = (path: string | undefined): string[] => (path && readText(path)?.match(/^\S+/gm)) || [];
  const hosts = {
    PBS: firstWords(PBS_NODEFILE),
    // The first has a count after each name.
    LSF:
      (others.LSB_MCPU_HOSTS ?? others.LSB_HOSTS)?.match(/\S*[^\s\d]\S*/g) ??
      firstWords(others.LSB_DJOB_HOSTFILE),
    'Grid Engine': firstWords(PE_HOSTFILE),
  };
  return Object.entries(hosts).find(([, names]) => new Set(names).size > 1)?.[0];
}

/** Looks at each program that the job starts, and says once if part of the job will run with no supervisor. */
export function watchForRemoteWork(emit: Emit): (process: JobProcess) => void {
  const batchSystem = batchSystemWithHosts(process.env);
  const remoteRanks = { what: 'the ranks on other hosts', launcher: 'mpirun', isReached: false };

  function remoteWorkOf({ id, name, program }: JobProcess): RemoteWork | undefined {
    if (program === 'srun') {
      const args = readStrings(id, 'cmdline');
      return args.length > 0 ? tasksOfSrun(id, args) : undefined;
    }
    const line = REMOTE_SHELLS.includes(program) ? readStrings(id, 'cmdline').join(' ') : '';
    if (MPI_DAEMON.test(line)) return { ...remoteRanks, isReached: line.includes(HOOKS.remoteJoin) };
    if (REQUESTERS.includes(name)) return { what: `${name}'s tasks`, launcher: name, isReached: false };
    if (batchSystem && (MPI_LAUNCHER.test(program) || MPI_LAUNCHER.test(name)))
      return { ...remoteRanks, why: `${batchSystem} starts them` };
    return undefined;
  }

  let hasWarned = false;
  return (process) => {
    const work = remoteWorkOf(process);
    if (!work) return;
    const isWrapped = ({ id }: { id: number }): boolean => wrapsRanks(readStrings(id, 'cmdline').slice(1));
    if (work.isReached || [...ancestry(process.id)].some(isWrapped)) {
      emit({ type: 'delegated', text: `${work.what} were left to one supervisor on each host` });
    } else if (!hasWarned) {
      hasWarned = true;
      const why = work.why ? `: ${work.why}` : '';
      emit({
        type: 'fault',
        text: `${work.what} run unmanaged${why}. To manage them, write: ${work.launcher} ... dino run -- ./app`,
      });
    }
  };
}
