import { memoryIdOf, type JobProcess, type JobThread } from '../job.js';
import { AffinityReader } from './affinity.js';
import {
  KERNEL_HAS,
  parseStat,
  ProcFile,
  programOf,
  readResidentBytes,
  threadsOf,
  type Stat,
} from './procfs.js';
import { Children } from './children.js';
import { hasTicklessCpus, runSecondsWithoutTick } from './run-time.js';
import type { GroupAllocation } from './scopes/group-allocation.js';

const pair = new Float64Array(2);
const IS_TICKLESS = hasTicklessCpus();

export class LinuxThread implements JobThread {
  demandSeconds = 0;
  runSeconds = 0;
  startTime: number | undefined;
  startsPrograms = false;
  readonly affinity: AffinityReader;
  readonly children: Children;
  private readonly files: Record<'stat' | 'schedstat', ProcFile>;
  private kernelsSeconds = 0;
  private refreshedAt: number | undefined;

  constructor(
    readonly id: number,
    private readonly owner: LinuxProcess,
  ) {
    const task = `/proc/${owner.id}/task/${id}`;
    this.affinity = new AffinityReader(id);
    this.children = new Children(owner.id, id, 'now and then');
    this.files = {
      stat: new ProcFile(`${task}/stat`, 'now and then'),
      schedstat: new ProcFile(`${task}/schedstat`),
    };
  }

  get process(): JobProcess {
    return this.owner.identity;
  }

  get isFirst(): boolean {
    return this.id === this.owner.id;
  }

  /** It may still run for seconds, to free a large process's memory. That is not the program's work. */
  get isEnding(): boolean {
    return this.owner.isFirstThreadExiting && this.stat()?.isExiting !== false;
  }

  /** Undefined if it is gone, even if another thread has its id by now. */
  stat(): Stat | undefined {
    const stat = parseStat(this.files.stat.read());
    this.startTime ??= stat?.startTime;
    return stat?.startTime === this.startTime ? stat : undefined;
  }

  lastCpu(): number | undefined {
    return this.files.stat.readCpu();
  }

  /** Returns whether it is still there. */
  refresh(): boolean {
    if (!this.readTimes()) return false;
    const running = pair[0]! / 1e9;
    const waiting = pair[1]! / 1e9;
    // Time that runs backwards belongs to a new thread with the same id.
    if (running + waiting < this.kernelsSeconds) return false;
    this.kernelsSeconds = running + waiting;
    this.runSeconds = IS_TICKLESS ? this.makeUpForLag(running) : running;
    this.demandSeconds = this.runSeconds + waiting;
    return true;
  }

  close(): void {
    for (const file of [...Object.values(this.files), this.children]) file.close();
  }

  /** Puts the nanoseconds that it has run, and waited to, into `pair`. */
  private readTimes(): boolean {
    if (KERNEL_HAS.schedstat) return this.files.schedstat.readNumbers(pair);
    const stat = this.stat();
    pair.set([1e9 * (stat?.runSeconds ?? 0), 0]);
    return stat !== undefined;
  }

  private makeUpForLag(running: number): number {
    const now = performance.now() / 1000;
    const seconds = now - (this.refreshedAt ?? now);
    this.refreshedAt = now;
    return runSecondsWithoutTick(running, this.runSeconds, seconds, () => this.stat()?.state === 'R');
  }
}

export class LinuxProcess {
  identity: JobProcess & { name: string };
  readonly threads = new Map<number, LinuxThread>();
  /** Set while this supervisor holds the process. */
  unlock: (() => void) | undefined;
  /** When it was last found to be another supervisor's. */
  refusedAt = -Infinity;
  private readonly statFile: ProcFile;
  private readonly sizesFile: ProcFile;
  /** The value that was last read. */
  private image: string | undefined;
  private mappedPages = -1;
  private residentPages = -1;
  private resident: number | undefined;

  constructor(
    readonly id: number,
    private lastStat: Stat,
    private readonly parentId: number | undefined,
    readonly group: GroupAllocation | undefined,
  ) {
    this.statFile = new ProcFile(`/proc/${id}/stat`, 'now and then');
    this.sizesFile = new ProcFile(`/proc/${id}/statm`);
    this.image = lastStat.image;
    this.identity = this.identify();
  }

  get isFirstThreadExiting(): boolean {
    return this.lastStat.isExiting;
  }

  /** Undefined if it is gone, even if another process has its id by now. */
  stat(): Stat | undefined {
    const stat = parseStat(this.statFile.read());
    return stat?.startTime === this.lastStat.startTime ? stat : undefined;
  }

  /** Its resident bytes, read again only when it has changed. hugetlb pages show only as faults. */
  residentBytes(): number | undefined {
    return (this.resident ??= readResidentBytes(memoryIdOf(this.identity)));
  }

  /**
   * Updates the threads, and returns whether the process is still there. Unless the poll `isFull`, a process whose
   * sizes are as they were is taken to run the same program, with no new thread.
   */
  refresh(isFull: boolean): boolean {
    for (const thread of this.threads.values()) {
      if (thread.refresh()) continue;
      thread.close();
      this.threads.delete(thread.id);
    }
    const isSameSize =
      this.sizesFile.readNumbers(pair) && pair[0] === this.mappedPages && pair[1] === this.residentPages;
    if (!isFull && isSameSize && this.threads.size > 0 && !this.isFirstThreadExiting) return true;
    this.mappedPages = pair[0]!;
    this.residentPages = pair[1]!;

    const stat = this.stat();
    if (!stat) return false;
    if (!isSameSize || stat.isExiting || stat.faults !== this.lastStat.faults) this.resident = undefined;
    this.lastStat = stat;
    if (stat.image !== this.image && stat.image !== undefined) {
      this.image = stat.image;
      this.identity = this.identify();
      for (const thread of this.threads.values()) thread.startsPrograms = false;
      // The new program may be a rank that another supervisor has just been given.
      this.letGo();
    }
    this.identity.name = stat.name;

    if (this.threads.size === stat.threads) return true;
    for (const id of threadsOf(this.id)) {
      if (this.threads.has(id)) continue;
      const thread = new LinuxThread(id, this);
      if (thread.stat() && thread.refresh()) this.threads.set(id, thread);
      else thread.close();
    }
    return true;
  }

  close(): void {
    this.letGo();
    this.statFile.close();
    this.sizesFile.close();
    for (const thread of this.threads.values()) thread.close();
  }

  private get survivorId(): number | undefined {
    return this.isFirstThreadExiting
      ? [...this.threads.values()].find(({ isEnding }) => !isEnding)?.id
      : undefined;
  }

  private letGo(): void {
    this.unlock?.();
    this.unlock = undefined;
  }

  private identify(): JobProcess {
    const { name } = this.lastStat;
    const findSurvivor = (): number | undefined => this.survivorId;
    return {
      id: this.id,
      name,
      program: programOf(this.id) ?? name,
      parentId: this.parentId,
      get survivorId() {
        return findSurvivor();
      },
    };
  }
}
