import type { ProcessDetails } from '../../host/job.js';
import { classOf, type ThreadClass } from '../../policy/classes.js';
import { parseList, toMask, type CpuMask } from '../../host/topology/cpu-set.js';
import { firstIndexWhere } from '../../util/collections.js';
import { Damage, TIME_COLUMNS, type Line, type LineOf } from './format.js';

export interface PlayedProcess {
  readonly id: number;
  readonly name: string;
  readonly threads: Set<PlayedThread>;
  memory: LineOf<'memory'> | undefined;
  details: ProcessDetails | undefined;
  /** Among the job's processes of its name. */
  order?: number;
}

/** One stretch in which a thread was busy. */
export interface PlayedThread {
  readonly id: number;
  readonly process: PlayedProcess;
  /** Among the threads of its process, as they were created. */
  readonly order: number | undefined;
  intensity: number | null;
  /** If that was estimated from it: the fraction of its time beyond the cache. */
  farShare: number | null;
  class: ThreadClass | undefined;
  domain: number | null;
  mask: CpuMask | undefined;
  /** The fraction of the time spent waiting for a CPU. */
  wait: number;
  /** The fraction of its sampled accesses that are local, and the lowest id of the threads that share its data. */
  local: number | null;
  group: number | null;
  hasOwnData: boolean;
}

const THREAD_COLUMNS = ['intensity', 'far', 'domain', 'wait', 'cpu', 'local', 'group'] as const;

function checkLengths<K extends string>(
  line: Partial<Record<K, readonly unknown[]>>,
  names: readonly K[],
  wanted: number,
  what: string,
): void {
  for (const name of names) {
    const length = line[name]?.length ?? wanted;
    if (length !== wanted) throw new Damage(`${name} has ${length} values for ${wanted} ${what}`);
  }
}

/** The state that a recording's changes add up to. */
export class Playback {
  machine: LineOf<'machine'> | undefined;
  source: LineOf<'source'> | undefined;
  /** By ascending id, as the columns are. */
  threads: PlayedThread[] = [];
  readonly processes = new Map<number, PlayedProcess>();
  seconds = 0;

  /** Throws Damage for a line that does not fit those before it. */
  play(line: Line): void {
    if (line.type === 'account') checkLengths(line, TIME_COLUMNS, line.process?.length ?? 0, 'processes');
    if (line.t < this.seconds) throw new Damage(`t is ${line.t}, which is earlier than the line before`);
    this.seconds = line.t;
    if (line.type === 'machine') this.machine = line;
    else if (line.type === 'source') this.source = line;
    else if (line.type === 'busy') this.changeRoll(line);
    else if (line.type === 'interval') this.setColumns(line);
    else if (line.type === 'memory') {
      const process = this.processes.get(line.process);
      if (process) process.memory = line;
    } else if (line.type === 'process') {
      const {
        process: id,
        order,
        command,
        rank = null,
        launcher = null,
        localRank,
        localRanks,
        pools = [],
        variables,
      } = line;
      const process = this.processes.get(id);
      if (process)
        [process.order, process.details] = [
          order,
          { command, rank, launcher, localRank, localRanks, pools, variables },
        ];
    } else if (line.type === 'mask') this.setMasks(line);
  }

  threadOf(id: number): PlayedThread | undefined {
    const thread = this.threads[firstIndexWhere(this.threads, (other) => other.id >= id)];
    return thread?.id === id ? thread : undefined;
  }

  private setMasks({ cpus, threads }: LineOf<'mask'>): void {
    const mask = toMask(parseList(cpus)!);
    for (const id of threads) {
      const thread = this.threadOf(id);
      if (thread) thread.mask = mask;
    }
  }

  private classOf({ intensity }: PlayedThread): ThreadClass | undefined {
    const { devil, superDevil } = this.source!;
    return intensity === null ? undefined : classOf(intensity, { devil, superDevil: superDevil ?? Infinity });
  }

  private changeRoll({ add, remove }: LineOf<'busy'>): void {
    const gone = new Set(remove);
    for (const thread of this.threads) {
      if (!gone.has(thread.id)) continue;
      thread.process.threads.delete(thread);
      if (thread.process.threads.size === 0) this.processes.delete(thread.process.id);
    }
    const added = add.map(({ thread: id, process: processId, name, order }) => {
      const process = this.processes.get(processId) ?? {
        id: processId,
        name,
        threads: new Set(),
        memory: undefined,
        details: undefined,
      };
      const thread = {
        id,
        process,
        order,
        intensity: null,
        farShare: null,
        class: undefined,
        domain: null,
        mask: undefined,
        wait: 0,
        local: null,
        group: null,
        hasOwnData: false,
      };
      this.processes.set(processId, process);
      process.threads.add(thread);
      return thread;
    });
    this.threads = [...this.threads.filter(({ id }) => !gone.has(id)), ...added].sort((a, b) => a.id - b.id);
  }

  private setColumns(line: LineOf<'interval'>): void {
    const { intensity, far, domain, wait, local, group } = line;
    const { threads, machine } = this;
    if (!machine || !this.source)
      throw new Damage('type is interval, before the machine and the source are known');
    checkLengths(line, THREAD_COLUMNS, threads.length, 'threads');
    const unknown = domain?.find((id) => id !== null && !machine.domains[id]);
    if (unknown !== undefined) throw new Damage(`domain is ${unknown}, which the machine does not have`);
    threads.forEach((thread, index) => {
      if (intensity) thread.intensity = intensity[index]!;
      thread.class = this.classOf(thread);
      if (far) thread.farShare = far[index] === null ? null : far[index]! / 100;
      if (domain) thread.domain = domain[index]!;
      if (local) thread.local = local[index] === null ? null : local[index]! / 100;
      if (group) thread.group = group[index]!;
      thread.hasOwnData = thread.local !== null && thread.group === null;
      if (wait) thread.wait = (wait[index] ?? 0) / 4;
    });
  }
}
