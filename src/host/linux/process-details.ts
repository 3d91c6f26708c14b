// What a user knows a process by.
import { memoryIdOf, type JobProcess, type ProcessDetails } from '../job.js';
import { BINDING_VARIABLES } from '../shares/openmp.js';
import { toVariables } from '../../util/saved-environment.js';
import { readText } from './files.js';
import { readStrings } from './procfs.js';
import type { LauncherTraits, Variables } from '../shares/launchers.js';
import { kindsIn } from './ranks/read-rank.js';
import { threadCountIn } from './ranks/explicit-settings.js';

const MOST_LOCAL_RANKS = 2 ** 16;
const MOST_WORDS = 24;
const MOST_WORD_LENGTH = 80;

/** The variable that sizes each library's pool of threads. */
const POOLS = {
  OPENBLAS_NUM_THREADS: /\/lib(scipy_)?openblas/,
  MKL_NUM_THREADS: /\/libmkl_/,
  BLIS_NUM_THREADS: /\/libblis/,
  NUMBA_NUM_THREADS: /\/numba\/np\/ufunc\/(workqueue|omppool|tbbpool)/,
  NUMEXPR_NUM_THREADS: /\/numexpr\//,
  JULIA_NUM_THREADS: /\/libjulia/,
  OMP_NUM_THREADS: /\/lib(gomp|omp|iomp5|nvomp)[.-]/,
};

export const poolsIn = (maps: string): string[] =>
  Object.entries(POOLS).flatMap(([variable, library]) => (library.test(maps) ? variable : []));

function placeOnHost(
  kind: LauncherTraits,
  variables: Variables,
): Pick<ProcessDetails, 'localRank' | 'localRanks'> {
  const [localRank, localRanks] = [kind.localRank(variables), kind.localRanks(variables)];
  const isCount = (value: number): boolean =>
    Number.isInteger(value) && value >= 0 && value <= MOST_LOCAL_RANKS;
  return isCount(localRank) && isCount(localRanks) ? { localRank, localRanks } : {};
}

function identify(pid: number): Omit<ProcessDetails, 'pools'> {
  const variables = toVariables(readStrings(pid, 'environ'));
  const [kind] = kindsIn(variables);
  const rank = kind && Number(variables[kind.number] ?? kind.localRank(variables));
  const isRank = rank !== undefined && Number.isInteger(rank) && rank >= 0 && rank < 2 ** 31;
  // A path ends with what tells it from others. The copy frees the rest of a long command line.
  const shorten = (word: string): string =>
    Buffer.from(word.length > MOST_WORD_LENGTH ? `…${word.slice(-MOST_WORD_LENGTH)}` : word).toString();
  return {
    command: readStrings(pid, 'cmdline').slice(0, MOST_WORDS).map(shorten),
    rank: isRank ? rank : null,
    launcher: isRank ? kind!.launcher : null,
    ...(isRank && placeOnHost(kind!, variables)),
    threadCount: threadCountIn(variables)?.count,
    variables: Object.fromEntries(
      [...Object.keys(POOLS), ...BINDING_VARIABLES].flatMap((name) =>
        variables[name] ? [[name, shorten(variables[name])]] : [],
      ),
    ),
  };
}

const known = new WeakMap<JobProcess, { details: ProcessDetails; threads: number }>();

/** The same object until it changes. A library starts its pool as it loads, so they are looked for as threads are added. */
export function detailsOf(process: JobProcess, threads: number): ProcessDetails {
  const before = known.get(process);
  if (before && threads <= before.threads) return before.details;
  const pools = threads > 1 ? poolsIn(readText(`/proc/${memoryIdOf(process)}/maps`) ?? '') : [];
  const details =
    before?.details.pools.join() === pools.join()
      ? before.details
      : { ...identify(memoryIdOf(process)), pools };
  known.set(process, { details, threads });
  return details;
}
