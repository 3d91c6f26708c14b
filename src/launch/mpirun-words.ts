// Finds an MPI launcher among a job's words, and the programs among the launcher's.
import { existsSync, realpathSync } from 'node:fs';
import { basename, dirname } from 'node:path';
import type { JobCommand } from './job-command.js';
import { findProgram } from './start-job.js';

export interface Mpirun {
  /** Its place among the words. */
  readonly at: number;
  /** MPICH and Intel MPI both have Hydra. */
  readonly kind: 'open-mpi-4' | 'open-mpi-5' | 'hydra';
}

const LAUNCHER_NAME = /^(mpirun|mpiexec|orterun|prterun)/;
/** These run the command that follows their own arguments. */
const PREFIXES = ['env', 'time', 'timeout', 'nice', 'nohup', 'stdbuf', 'numactl', 'taskset'];

function kindOf(path: string): Mpirun['kind'] | undefined {
  const [name, directory] = [basename(path), dirname(path)];
  if (name === 'orterun') return 'open-mpi-4';
  // Intel's mpirun is a script beside its mpiexec.hydra.
  if (existsSync(`${directory}/mpiexec.hydra`) && /^(mpirun|mpiexec(\.hydra)?)$/.test(name)) return 'hydra';
  return name === 'prte' || existsSync(`${directory}/ompi_info`) ? 'open-mpi-5' : undefined;
}

/** Undefined for other launchers of that name, such as Cray's. */
export function findMpirun(job: JobCommand): Mpirun | undefined {
  const names = job.words.map((word) => basename(word));
  const at = names.findIndex((name) => LAUNCHER_NAME.test(name));
  if (at < 0 || (at > 0 && !PREFIXES.includes(names[0]!))) return undefined;
  if (job.words.slice(0, at).some((word) => word.startsWith('PATH='))) return undefined;
  const path = findProgram(job.words[at]!, job.inheritance);
  const kind = path && kindOf(realpathSync(path));
  return kind ? { at, kind } : undefined;
}

// The flags by how many values they take. Any that changes how the program is found or started is left out.
const OPEN_MPI_FLAGS = [
  `allow-run-as-root oversubscribe nooversubscribe report-bindings display-map display-devel-map display-allocation
   display-topo tag-output timestamp-output merge-stderr-to-stdout xml q quiet v verbose nolocal noprefix pernode
   bynode byslot bycore bysocket use-hwthread-cpus continuous enable-recovery disable-recovery report-state-on-timeout`,
  `n np c N npernode H host hostfile machinefile default-hostfile x wd wdir prefix timeout output output-filename
   stdin tmpdir display with-ft report-pid report-uri ompi-server launch-agent map-by rank-by
   bind-to cpu-set cpu-list cpus-per-proc cpus-per-rank npersocket ppr rf rankfile`,
  'mca gmca omca prtemca pmixmca gpmixmca',
];
const HYDRA_FLAGS = [
  `l prepend-rank print-all-exitcodes print-rank-map ordered-output disable-auto-cleanup v verbose genvall envall
   enable-x disable-x enable-hostname-propagation disable-hostname-propagation rr nolocal`,
  `n np ppn perhost grr f hostfile machinefile machine host hosts hostlist wdir gwdir launcher launcher-exec bootstrap
   bootstrap-exec rmk iface demux topolib localhost usize prepend-pattern outfile-pattern errfile-pattern outfile errfile
   bind-to binding map-by membind`,
  'env genv',
];

export interface Program {
  /** Its place among the words, and that of the word after its last argument. */
  readonly at: number;
  readonly end: number;
  /** What the launcher is told to start it in. */
  readonly directory: string | undefined;
}

/** One for each part of `a : b`. A flag that is not known is returned instead, since it may take the next word. */
export function findPrograms(words: readonly string[], { at: launcher, kind }: Mpirun): Program[] | string {
  const flags = (kind === 'hydra' ? HYDRA_FLAGS : OPEN_MPI_FLAGS).map((names) => names.split(/\s+/));
  const programs: Program[] = [];
  let directory: string | undefined;
  for (let at = launcher + 1; at < words.length; at++) {
    const [, name, attached] = /^--?([^=]*)(?:=(.*))?$/s.exec(words[at]!) ?? [];
    if (name === undefined) {
      const end = words.includes(':', at) ? words.indexOf(':', at) : words.length;
      programs.push({ at, end, directory });
      at = end;
      continue;
    }
    const values = flags.findIndex((names) => names.includes(name));
    if (values < 0 || (attached !== undefined && values !== 1)) return words[at]!;
    if (/^g?wd(ir)?$/.test(name)) directory = attached ?? words[at + 1];
    // Hydra takes both `-env NAME VALUE` and `-env NAME=VALUE`.
    const isJoined = kind === 'hydra' && values === 2 && words[at + 1]?.includes('=');
    if (attached === undefined) at += isJoined ? 1 : values;
  }
  return programs;
}
