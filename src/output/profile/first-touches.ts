// Keeps each process's first touches, for as long as sampling them is cheap.
import { FaultSampler } from '../../host/linux/perf/fault-sampler.js';
import { getOrAdd } from '../../util/collections.js';
import { Touches } from './touches.js';

/** What it costs a job to have one event copied into a new thread, and freed again. Measured in a virtual machine. */
const COPY_SECONDS = 2e-6;
const COPYING_ALLOWED = { seconds: 0.2, shareOfJob: 0.002 };
/** About 40 MiB of the kernel's memory. */
const MOST_COPIES = 32_768;
/** A job has more live processes than this only if exit records were lost. */
const MOST_PROCESSES = 4096;

export class FirstTouches {
  private readonly byProcess = new Map<number, Touches>();
  private isWatchingAll = false;
  private readonly sampler = new FaultSampler({
    onTouch: (pid, touch) => {
      const { byProcess } = this;
      if (byProcess.size > MOST_PROCESSES) byProcess.delete(byProcess.keys().next().value!);
      getOrAdd(byProcess, pid, () => new Touches()).add(touch);
    },
    onExit: (pid) => void this.byProcess.delete(pid),
  });

  /** Before the wrapper starts the job. */
  watchAll(wrapper: number, cpus: readonly number[]): void {
    this.sampler.watch(wrapper, cpus, 1);
    this.isWatchingAll = true;
  }

  /** Before its program starts. A rank has few CPUs, and so needs far fewer events than it would inherit. */
  watchRank(pid: number, cpus: readonly number[], ranks: number): void {
    if (this.isWatchingAll) this.sampler.stop();
    this.isWatchingAll = false;
    this.sampler.watch(pid, cpus, ranks);
  }

  of(pid: number): Touches | undefined {
    return this.byProcess.get(pid);
  }

  /** Once an interval, with the CPU time that the job has had. Returns false if it has just given up. */
  update(jobSeconds: number): boolean {
    this.sampler.drain();
    const { made, kept } = this.sampler.copies;
    const allowed = COPYING_ALLOWED.seconds + COPYING_ALLOWED.shareOfJob * jobSeconds;
    if (made * COPY_SECONDS <= allowed && kept <= MOST_COPIES) return true;
    this.stop();
    return false;
  }

  stop(): void {
    this.sampler.stop();
  }
}
