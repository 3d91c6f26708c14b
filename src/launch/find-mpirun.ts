// Finds the MPI launcher that a job's command runs, and reads its options.
import { existsSync, realpathSync } from 'node:fs';
import { basename, dirname } from 'node:path';
import { readOptions, type LauncherOptions } from '../host/shares/launcher-options.js';
import {
  DIALECTS,
  LAUNCHERS,
  type Dialect,
  type DialectName,
  type LauncherTraits,
} from '../host/shares/launchers.js';
import type { JobCommand } from './job-command.js';
import { findProgram } from './start-job.js';

export interface Mpirun extends LauncherOptions {
  /** Its place among the arguments. */
  readonly at: number;
  readonly traits: LauncherTraits;
  readonly dialect: Dialect;
}

const LAUNCHER_NAME = /^(mpirun|mpiexec|orterun|prterun)/;
/** These run the command that follows their own arguments. */
const PREFIXES = ['env', 'time', 'timeout', 'nice', 'nohup', 'stdbuf', 'numactl', 'taskset'];
/** Theirs are options, numbers, signals and variables. Any other word is a program, and mpirun only its argument. */
const PREFIX_ARGUMENT = /^(-|\d[\d.,:smhd-]*$|0x[\da-f]+$|[A-Z][A-Z\d_]+$|all$|(?!PATH=)\w+=)/;

function dialectOf(path: string): DialectName | undefined {
  const [name, directory] = [basename(path), dirname(path)];
  const isBeside = (other: string): boolean => existsSync(`${directory}/${other}`);
  if (name === 'orterun') return 'openmpi';
  // Intel's mpirun is a script beside its mpiexec.hydra.
  if (isBeside('mpiexec.hydra') && /^(mpirun|mpiexec(\.hydra)?)$/.test(name))
    return isBeside('hydra_bstrap_proxy') ? 'intel-mpi' : 'mpich';
  return name === 'prte' || isBeside('ompi_info') ? 'openmpi5' : undefined;
}

/** Undefined for other launchers of that name, such as Cray's. */
export function findMpirun(job: JobCommand): Mpirun | undefined {
  const { args } = job;
  const at = args.findIndex(
    (word, place) => !PREFIXES.includes(basename(word)) && (place === 0 || !PREFIX_ARGUMENT.test(word)),
  );
  const path = at >= 0 && LAUNCHER_NAME.test(basename(args[at]!)) && findProgram(args[at]!, job.inheritance);
  const name = path && dialectOf(realpathSync(path));
  if (!name) return undefined;
  const traits = LAUNCHERS.find(({ dialects }) => dialects?.[name])!;
  return { at, traits, dialect: DIALECTS[name], ...readOptions(args.slice(at + 1), DIALECTS[name].syntax) };
}
