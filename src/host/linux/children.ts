import { groupBy } from '../../util/collections.js';
import { numberedEntries, readText } from './files.js';
import { idsIn, KERNEL_HAS, ProcFile, readStat, threadsOf } from './procfs.js';

/** One poll asks for many threads' children. */
const SEARCH_LASTS_MS = 40;
let search: { at: number; byParent: Map<number | undefined, number[]> } | undefined;

function searchChildren(pid: number): number[] {
  if (!search || performance.now() - search.at > SEARCH_LASTS_MS)
    search = {
      byParent: groupBy(numberedEntries('/proc'), (id) => readStat(id)?.parent),
      at: performance.now(),
    };
  return search.byParent.get(pid) ?? [];
}

export const childrenOf = (pid: number, threads = threadsOf(pid)): number[] =>
  KERNEL_HAS.children
    ? threads.flatMap((thread) => idsIn(readText(`/proc/${pid}/task/${thread}/children`)))
    : searchChildren(pid);

/** A thread's children. A kernel that does not list them has all processes searched, for the first thread. */
export class Children {
  private readonly file: ProcFile;

  constructor(
    private readonly pid: number,
    private readonly thread: number,
    use?: ConstructorParameters<typeof ProcFile>[1],
  ) {
    this.file = new ProcFile(`/proc/${pid}/task/${thread}/children`, use);
  }

  read(): number[] {
    if (KERNEL_HAS.children) return idsIn(this.file.read());
    return this.thread === this.pid ? searchChildren(this.pid) : [];
  }

  close(): void {
    this.file.close();
  }
}
