import { field, readText } from './files.js';
import { ProcFile } from './procfs.js';

// Reading one id costs about as much as this many reads of a thread's children.
const THREADS_PER_ID = 8;
// So many ids cost less than a poll does, however small the job.
const FEW_IDS = 8;

/** Tells cheaply who has started a thread or a process, from the ids that the kernel has given out. */
export class ForkDetector {
  private readonly file = new ProcFile('/proc/loadavg');
  private lastId = NaN;

  /** The processes that have, since the last call. Undefined if polling all of a job's `threads` is the better way. */
  findParents(threads: number): number[] | undefined {
    const [from, to] = [this.lastId, Number(this.file.read()?.split(' ')[4])];
    this.lastId = to;
    // A container's loadavg may be made up.
    if (!(to > 0 && to >= from && to - from <= Math.max(FEW_IDS, threads / THREADS_PER_ID))) return undefined;
    const parents: number[] = [];
    for (let id = from + 1; id <= to; id++) {
      const status = readText(`/proc/${id}/status`);
      const process = Number(field(status, 'Tgid'));
      if (status) parents.push(process === id ? Number(field(status, 'PPid')) : process);
    }
    return parents;
  }
}
