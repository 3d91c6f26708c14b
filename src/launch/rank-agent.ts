// `dino run -- mpirun ./app`: puts a shell before each program, which gets the rank its share and then becomes it.
//
// The launchers' own agents would not do. MPICH has none, and Open MPI fails a rank on a host that lacks its agent.
// This shell reads the rest from dino's directory only if that is there.
import { existsSync } from 'node:fs';
import { basename, dirname, resolve } from 'node:path';
import { isPlacing, keptByOptions } from '../config/placement.js';
import type { JobOptions } from '../config/job-options.js';
import { toWord } from '../shares/instructions.js';
import { isBalancingOn } from '../linux/balancing.js';
import { bindingInVariables, bindingInWords } from '../linux/ranks/users-word.js';
import { HOOKS, wrapsRanks } from '../session/hook-scripts.js';
import { asksExemption } from './exemption.js';
import type { JobCommand } from './job-command.js';
import { findPrograms, type Mpirun, type Program } from './mpirun-words.js';
import { findProgram } from './start-job.js';

// Other shells drop exported functions. With -p, bash passes them on and reads no BASH_ENV.
const SHELL = ['/bin/bash', '-pc'];
const SCRIPT = '[ ! -r "$0" ] || . "$0"; shift 2; exec -- "$@"';
const CHECK_MS = 3000;

/** Whether the ranks' variables would let the shell run, and pass them on, without a word. */
function isShellHarmless(job: JobCommand): boolean {
  const upsetsShell = (word: string): boolean => /^(LD_(PRELOAD|AUDIT)|SHELLOPTS|BASHOPTS)(=|$)/.test(word);
  if (job.words.some(upsetsShell) || job.variable('SHELLOPTS') || job.variable('BASHOPTS')) return false;
  if (job.variablesLike(/^(LD_|LC_ALL$)/).length === 0) return existsSync(SHELL[0]!);
  const { spawnSync } = process.getBuiltinModule('node:child_process');
  const { status, stdout, stderr } = spawnSync(SHELL[0]!, [SHELL[1]!, ':'], {
    env: job.variables,
    timeout: CHECK_MS,
    killSignal: 'SIGKILL',
  });
  return status === 0 && stdout.length + stderr.length === 0;
}

/** The word by which the shell finds the program that the launcher would. Undefined leaves the error to the launcher. */
function nameForShell(
  job: JobCommand,
  { kind }: Mpirun,
  { at, directory = '' }: Program,
): string | undefined {
  const name = job.words[at]!;
  const isHere = findProgram(resolve(directory, name), job.inheritance) !== undefined;
  if (name.includes('/')) return isHere ? name : undefined;
  if (findProgram(name, job.inheritance)) return name;
  // Open MPI also looks in the working directory.
  return isHere && kind !== 'hydra' ? `./${name}` : undefined;
}

/** Returns what stood in the way, unless that was the user's own word. */
export function insertRankAgent(job: JobCommand, mpirun: Mpirun, options: JobOptions): string | undefined {
  const [{ words }, { settings, placement }] = [job, options];
  const keptBy = keptByOptions(settings, words);
  const isExempting = asksExemption(settings) && isBalancingOn();
  const programs = findPrograms(words, mpirun);
  const isProgram = (at: number): boolean =>
    typeof programs !== 'string' && programs.some((program) => at >= program.at && at < program.end);
  const binding =
    bindingInWords(words.filter((_, at) => at > mpirun.at && !isProgram(at))) ??
    bindingInVariables(job.variables);
  const isSharing = isPlacing(keptBy, options) && (!binding || placement !== undefined);
  if (!(isSharing || isExempting) || wrapsRanks(words)) return undefined;
  if (typeof programs === 'string') return `dino does not know the flag ${programs}`;
  if (!isShellHarmless(job)) return "/bin/bash is missing, or would not pass on the job's variables quietly";

  const names = programs.map((program) => nameForShell(job, mpirun, program));
  // Open MPI gives a program of that name its class path.
  const missing = names.findIndex((name) => name === undefined || basename(name) === 'java');
  if (missing >= 0) return `only the launcher can start ${words[programs[missing]!.at]}`;
  const agent = [
    ...SHELL,
    SCRIPT,
    isExempting ? HOOKS.exemptingAgent : HOOKS.rankAgent,
    dirname(process.execPath),
    isSharing ? toWord({ keptBy, placement, boundBy: binding }) : '-',
  ];
  for (const [index, { at }] of [...programs.entries()].reverse()) {
    if (names[index] !== words[at]) job.prefixWord(at, './');
    job.insertWords(at, agent);
  }
  return undefined;
}
