import { field, readText } from './files.js';
import { ProcFile } from './procfs.js';

// A look at one id costs about as much as this many looks at a thread's children.
const THREADS_PER_ID = 8;

/** Tells cheaply that a large job has started no thread or process, from the ids that the kernel has given out since. */
export class Births {
  private readonly file = new ProcFile('/proc/loadavg');
  private lastId = NaN;

  /** False only if it is sure. */
  mayInclude(isMember: (pid: number) => boolean, threads: number): boolean {
    const [from, to] = [this.lastId, Number(this.file.read()?.split(' ')[4])];
    this.lastId = to;
    // A container's loadavg may be made up.
    if (!(to > 0 && to >= from && (to - from + 1) * THREADS_PER_ID <= threads)) return true;
    for (let id = from + 1; id <= to; id++) {
      const status = readText(`/proc/${id}/status`);
      if (isMember(Number(field(status, 'Tgid'))) || isMember(Number(field(status, 'PPid')))) return true;
    }
    return false;
  }
}
