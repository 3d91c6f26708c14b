/** One object for as long as a process runs one program. A reused id or an exec gives a new one. */
export interface JobProcess {
  readonly id: number;
  readonly name: string;
  /** The file name of its executable, which is not cut short as `name` is. */
  readonly program: string;
  /** Undefined for the job's first process, and for an orphan whose parent was never seen. */
  readonly parentId: number | undefined;
  /** Set once its first thread has exited while others run on: one of those, under whose id the kernel shows its memory. */
  readonly survivorId?: number;
}

export const memoryIdOf = ({ id, survivorId }: JobProcess): number => survivorId ?? id;

/** What a user knows a process by. */
export interface ProcessDetails {
  readonly command: readonly string[];
  /** Of the rank that it is, or descends from. */
  readonly rank: number | null;
  readonly launcher: string | null;
  /** That rank's place among those on this host, and how many they are. */
  readonly localRank?: number;
  readonly localRanks?: number;
  /** What a variable such as OMP_NUM_THREADS asks for. */
  readonly threadCount?: number;
  /** Those of its variables that size thread pools or bind threads. */
  readonly variables?: Readonly<Record<string, string>>;
  /** The variables that size the thread pools of its libraries. */
  readonly pools: readonly string[];
}

/** One object for as long as a thread lives. */
export interface JobThread {
  readonly id: number;
  readonly process: JobProcess;
  /** Time spent running or waiting for a CPU. */
  readonly demandSeconds: number;
  /** The part of that spent running. */
  readonly runSeconds: number;
  /** Whether it is its process's first, whose mask thread pools are sized from and children inherit. */
  readonly isFirst?: boolean;
  /** Whether it has been seen with a child. A child inherits its mask, and may bind itself only inside that. */
  readonly startsPrograms?: boolean;
}

export type Ending = { readonly code: number } | { readonly signal: number };

/** How an action ended. `refused` is about this thread or process; `blocked` holds for the whole job. */
export type Failure =
  { readonly failed: 'gone' | 'refused' } | { readonly failed: 'blocked'; readonly why: string };
