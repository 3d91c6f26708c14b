import { readFileSync, writeFileSync } from 'node:fs';
import { readFile } from 'node:fs/promises';
import { setImmediate } from 'node:timers/promises';
import { sum } from '../util/collections.js';
import { isBalancingOn } from './balancing.js';
import { codeOf, tolerate } from '../util/errors.js';
import type { Mapping, MemoryHost, Residence } from '../host/memory.js';
import type { Failure, JobProcess } from '../host/job.js';
import { addressOf, call, syscall, syscallAsync } from './ffi.js';
import { AS_TEXT, readText } from './files.js';
import { gpuNodesOf } from './gpus.js';
import { parseNumaMaps, parseSmaps } from './memory-maps.js';
import { blockedCall, explain, type Obstacle } from './remedies.js';
import { readNodeMemory } from './sysfs.js';

const MPOL_MF_MOVE = 2;
// A node keeps this share of its memory for the job's own allocations.
const RESERVE = 0.1;
/** The kernel takes 10 ms for this many small pages, which is too long for the supervisor's one thread to wait. */
const SLOW_TO_WALK_BYTES = 2 ** 30;

export const addressOfBuffer = (bytes: NodeJS.ArrayBufferView): number => Number(addressOf(bytes));

/** Why move_pages is closed to this process, if it is. */
export function whyPagesCannotMove(): Obstacle | undefined {
  try {
    syscall('move_pages', 0, 0, null, null, null, 0);
    return undefined;
  } catch (error) {
    return blockedCall('move_pages', codeOf(error));
  }
}

function toFailure({ id }: JobProcess, error: unknown): Failure {
  tolerate(`find or move pages of process ${id}`, error);
  return { failed: ['ESRCH', 'EINVAL'].includes(codeOf(error) ?? '') ? 'gone' : 'refused' };
}

/** Written in halves, which needs no BigInt for each page. */
function toPointers(addresses: readonly number[]): Uint32Array {
  const halves = new Uint32Array(2 * addresses.length);
  addresses.forEach((address, index) => {
    halves[2 * index] = address % 2 ** 32;
    halves[2 * index + 1] = address / 2 ** 32;
  });
  return halves;
}

/**
 * Lets other events go first, then does the I/O in one piece. These files come 4 KiB at a time, and on a machine
 * that the job fills, each trip to Node's thread pool would wait for a time slice.
 */
async function inTurn<T>(action: string, access: () => T): Promise<T | undefined> {
  await setImmediate();
  try {
    return access();
  } catch (error) {
    return tolerate(action, error);
  }
}

export class LinuxMemory implements MemoryHost {
  readonly blocked = explain(whyPagesCannotMove());
  readonly pageBytes = call('getpagesize');
  // Without the file: what one page of 8-byte table entries maps.
  readonly hugePageBytes = Number(
    readText('/sys/kernel/mm/transparent_hugepage/hpage_pmd_size') ?? this.pageBytes ** 2 / 8,
  );

  constructor(
    private readonly isAlive: (process: JobProcess) => boolean,
    readonly residentBytes: MemoryHost['residentBytes'],
  ) {}

  gpuNodes({ id }: JobProcess): (number | undefined)[] {
    return gpuNodesOf(id);
  }

  async clearReferenced(process: JobProcess): Promise<boolean> {
    const clear = (): boolean =>
      this.isAlive(process) && (writeFileSync(`/proc/${process.id}/clear_refs`, '1', AS_TEXT), true);
    return (await inTurn(`clear the referenced bits of process ${process.id}`, clear)) ?? false;
  }

  async mappings(process: JobProcess): Promise<Mapping[] | undefined> {
    const text = await this.readMaps(process, 'smaps');
    if (text === undefined) return undefined;
    const mappings = parseSmaps(text);
    const hiddenBytes =
      (this.residentBytes(process) ?? 0) - sum(mappings, ({ residentBytes }) => residentBytes);
    // In Linux 6.1 to 6.4, smaps leaves out the huge pages that the balancing has marked. numa_maps has them.
    const residences =
      hiddenBytes >= 2 * this.hugePageBytes && isBalancingOn() ? await this.residences(process) : undefined;
    return residences ? parseSmaps(text, residences) : mappings;
  }

  async residences(process: JobProcess): Promise<Map<number, Residence> | undefined> {
    const text = await this.readMaps(process, 'numa_maps');
    return text === undefined ? undefined : parseNumaMaps(text);
  }

  hugePageSplits(): number {
    return Number(/^thp_split_page (\d+)/m.exec(readText('/proc/vmstat') ?? '')?.[1] ?? 0);
  }

  locate(process: JobProcess, addresses: readonly number[]): Int32Array | Failure {
    const nodes = new Int32Array(addresses.length);
    try {
      syscall('move_pages', process.id, addresses.length, toPointers(addresses), null, nodes, 0);
      return nodes;
    } catch (error) {
      return toFailure(process, error);
    }
  }

  async move(process: JobProcess, addresses: readonly number[], node: number): Promise<Failure | undefined> {
    if (!this.isAlive(process)) return { failed: 'gone' };
    const [targets, status] = [new Int32Array(addresses.length).fill(node), new Int32Array(addresses.length)];
    return syscallAsync(
      'move_pages',
      process.id,
      addresses.length,
      toPointers(addresses),
      targets,
      status,
      MPOL_MF_MOVE,
    ).then(
      () => undefined,
      (error) => toFailure(process, error),
    );
  }

  private readMaps(process: JobProcess, file: string): Promise<string | undefined> {
    const [path, action] = [`/proc/${process.id}/${file}`, `read the memory maps of process ${process.id}`];
    if ((this.residentBytes(process) ?? 0) < SLOW_TO_WALK_BYTES)
      return inTurn(action, () => readFileSync(path, AS_TEXT));
    return readFile(path, AS_TEXT).catch((error: unknown) => tolerate(action, error));
  }

  spareBytes(node: number): number {
    const bytes = readNodeMemory('/', node);
    // Idle page cache is given up on demand, and fills every node of a machine that has been up for long.
    return (bytes('MemFree') ?? 0) + (bytes('Inactive(file)') ?? 0) - RESERVE * (bytes('MemTotal') ?? 0);
  }
}
