// The name of a recording. A batch script runs many times and on many hosts, with nobody there to mend a name.
import { closeSync, mkdirSync, openSync, statSync } from 'node:fs';
import { hostname } from 'node:os';
import { basename, dirname, extname, join } from 'node:path';
import { codeOf } from '../../util/errors.js';

type Variables = NodeJS.ProcessEnv;

const JOB_VARIABLES = [
  'SLURM_JOB_ID',
  'PBS_JOBID',
  'LSB_JOBID',
  'FLUX_JOB_ID',
  'FLUX_ENCLOSING_ID',
  'COBALT_JOBID',
];
const NAME_IN_DIRECTORY = 'dino-%j.%N.jsonl';
const PATTERN = /%(\d{0,2})([%AaJjNnsux])/g;
const MOST_FILES = 100_000;

/** Undefined outside a batch system. */
export const batchJobIn = (variables: Variables): string | undefined =>
  JOB_VARIABLES.map((name) => variables[name]).find(Boolean) ?? (variables.SGE_ROOT && variables.JOB_ID);

/** The patterns of sbatch's --output. Outside a batch system, the job's id is that of this process. */
function expand(path: string, variables: Variables): string {
  const job = batchJobIn(variables) ?? String(process.pid);
  const step = variables.SLURM_STEP_ID;
  const values: Record<string, string | undefined> = {
    '%': '%',
    A: variables.SLURM_ARRAY_JOB_ID ?? job,
    a: variables.SLURM_ARRAY_TASK_ID ?? '0',
    J: step === undefined ? job : `${job}.${step}`,
    j: job,
    N: hostname().split('.')[0],
    n: variables.SLURM_NODEID ?? '0',
    s: step ?? 'batch',
    u: variables.SLURM_JOB_USER ?? variables.USER ?? String(process.getuid!()),
    x: variables.SLURM_JOB_NAME ?? 'job',
  };
  return path.replace(PATTERN, (_, width: string, letter: string) => {
    const value = values[letter]!;
    // A job's name is anyone's text, and must not lead to another directory.
    return /^\d+$/.test(value) ? value.padStart(Number(width), '0') : value.replace(/\/|^\./g, '_');
  });
}

function isDirectory(path: string): boolean {
  try {
    return statSync(path).isDirectory();
  } catch {
    return false;
  }
}

const withSuffix = (path: string, suffix: string): string =>
  `${path.slice(0, path.length - extname(path).length)}.${suffix}${extname(path)}`;

export interface Naming {
  /** For one of a job's several supervisors: the name gets the host's, unless it has that. */
  readonly isPerHost: boolean;
  readonly variables: Variables;
}

/**
 * Makes an empty file, and returns its path. It never replaces one. Where nobody could choose another name, it takes
 * the next that is free, as in `run.2.jsonl`; elsewhere it throws EEXIST.
 */
export function createRecording(given: string, { isPerHost, variables }: Naming): string {
  // A directory that exists means itself, whatever its name has in it.
  const whole = isDirectory(given)
    ? join(given, '/')
    : isDirectory(dirname(given))
      ? join(dirname(given), expand(basename(given), variables), given.endsWith('/') ? '/' : '')
      : expand(given, variables);
  const isInDirectory = whole.endsWith('/') || isDirectory(whole);
  if (isInDirectory) mkdirSync(whole, { recursive: true });
  const hasHost = isInDirectory || [...given.matchAll(PATTERN)].some(([, , letter]) => letter === 'N');
  const named = isInDirectory ? join(whole, expand(NAME_IN_DIRECTORY, variables)) : whole;
  const first = isPerHost && !hasHost ? withSuffix(named, hostname()) : named;
  const mayRename = isPerHost || isInDirectory || batchJobIn(variables) !== undefined;
  for (let number = 1; ; number++) {
    const path = number > 1 ? withSuffix(first, String(number)) : first;
    try {
      // It holds the job's command line, which may have secrets.
      closeSync(openSync(path, 'wx', 0o600));
      return path;
    } catch (error) {
      if (codeOf(error) !== 'EEXIST' || !mayRename || number === MOST_FILES) throw error;
    }
  }
}
