import { readFileSync } from 'node:fs';
import { getOrAdd } from '../../util/collections.js';
import { packageFile } from '../../util/paths.js';

/** One process under valgrind, from test/traces/make.sh. */
export interface Trace {
  /** Of 4 KiB, with the gaps of its address space closed up. */
  readonly pages: number;
  /** For each 25 million instructions: its `MissCurve`, then the pages touched in that window and in the last second. */
  readonly windows: readonly (readonly number[])[];
  /** An even sample of the pages that missed a cache of 2 MiB, in order. */
  readonly missed: readonly number[];
}

export const TRACE_PAGE_BYTES = 4096;
export const WINDOW_INSTRUCTIONS = 25e6;
export const [PAGES_IN_WINDOW, PAGES_IN_SECOND] = [4, 5];

export const PROGRAMS = ['gzip', 'bzip2', 'gcc', 'sort', 'xz', 'sqlite', 'perl', 'hpcc'];
export const MPI_PROGRAMS = ['hpcc-mpi', 'lammps-mpi', 'lammps-salt-mpi'];

const loaded = new Map<string, readonly Trace[]>();

/** One for each rank. */
export const tracesOf = (program: string): readonly Trace[] =>
  getOrAdd(
    loaded,
    program,
    () =>
      JSON.parse(readFileSync(packageFile(`src/tools/simulator/traces/${program}.json`), 'utf8')) as Trace[],
  );
