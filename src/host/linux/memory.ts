import { writeFileSync } from 'node:fs';
import { setImmediate } from 'node:timers/promises';
import { sum } from '../../util/collections.js';
import { isBalancingOn, isExempt } from './balancing.js';
import { codeOf, tolerate } from '../../util/errors.js';
import type { Mapping, MemoryHost, Residence } from '../memory.js';
import { memoryIdOf, type Failure, type JobProcess } from '../job.js';
import { addressOf, call, syscall, syscallAsync } from './ffi.js';
import { AS_TEXT, field, readText } from './files.js';
import { gpuNodesOf } from './gpus.js';
import { MappingList } from './mapping-list.js';
import { endOfWholeSmaps, parseNumaMaps, parseSmaps } from './memory-maps.js';
import { readInPieces } from './read-in-pieces.js';
import { blockedCall, explain, type Obstacle } from './remedies.js';
import { readNodeMemory } from './sysfs.js';

const MPOL_MF_MOVE = 2;
// A node keeps this fraction of its memory for the job's own allocations.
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
  // EINVAL is for a process that has given up its memory, and is about to end.
  if (['ESRCH', 'EINVAL'].includes(codeOf(error) ?? '')) return { failed: 'gone' };
  tolerate(`find or move pages of process ${id}`, error);
  return { failed: 'refused' };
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

const END_OF_WHOLE = { smaps: endOfWholeSmaps, numa_maps: (text: string) => text.lastIndexOf('\n') + 1 };

export class LinuxMemory implements MemoryHost {
  readonly blocked = explain(whyPagesCannotMove());
  readonly pageBytes = call('getpagesize');
  // Without the file: what one page of 8-byte table entries maps.
  readonly hugePageBytes = Number(
    readText('/sys/kernel/mm/transparent_hugepage/hpage_pmd_size') ?? this.pageBytes ** 2 / 8,
  );
  private readonly lists = new WeakMap<JobProcess, MappingList>();

  constructor(
    private readonly isAlive: (process: JobProcess) => boolean,
    readonly residentBytes: MemoryHost['residentBytes'],
  ) {}

  pinnedBytes(process: JobProcess): number {
    return 1024 * parseInt(field(readText(`/proc/${memoryIdOf(process)}/status`), 'VmPin') ?? '0');
  }

  isExempt(process: JobProcess): boolean {
    return isExempt(memoryIdOf(process));
  }

  gpuNodes(process: JobProcess): (number | undefined)[] {
    return gpuNodesOf(memoryIdOf(process));
  }

  async clearReferenced(process: JobProcess): Promise<boolean> {
    // Other events go first.
    await setImmediate();
    try {
      return (
        this.isAlive(process) &&
        (writeFileSync(`/proc/${memoryIdOf(process)}/clear_refs`, '1', AS_TEXT), true)
      );
    } catch (error) {
      return tolerate(`clear the referenced bits of process ${process.id}`, error) ?? false;
    }
  }

  async mappings(process: JobProcess): Promise<Mapping[] | undefined> {
    let list = await this.listMappings(process);
    const hiddenBytes = (this.residentBytes(process) ?? 0) - (list?.residentBytes ?? Infinity);
    // In Linux 6.1 to 6.4, smaps leaves out the huge pages that the balancing has marked. numa_maps has them.
    if (hiddenBytes >= 2 * this.hugePageBytes && isBalancingOn())
      list = await this.listMappings(process, await this.largeSizes(process));
    if (list) this.lists.set(process, list);
    return list?.entries;
  }

  async residences(process: JobProcess): Promise<Map<number, Residence> | undefined> {
    const [list, totals] = [this.lists.get(process), new Map<number, Residence>()];
    const isRead = await this.readMaps(process, 'numa_maps', (text) =>
      parseNumaMaps(text).forEach((residence, start) => list?.addResidence(totals, start, residence)),
    );
    return isRead ? totals : undefined;
  }

  hugePageSplits(): number {
    return Number(/^thp_split_page (\d+)/m.exec(readText('/proc/vmstat') ?? '')?.[1] ?? 0);
  }

  locate(process: JobProcess, addresses: readonly number[]): Int32Array | Failure {
    const nodes = new Int32Array(addresses.length);
    try {
      syscall('move_pages', memoryIdOf(process), addresses.length, toPointers(addresses), null, nodes, 0);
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
      memoryIdOf(process),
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

  private async listMappings(
    process: JobProcess,
    knownBytes?: ReadonlyMap<number, number>,
  ): Promise<MappingList | undefined> {
    const list = new MappingList();
    const isRead = await this.readMaps(process, 'smaps', (text) =>
      parseSmaps(text, knownBytes).forEach((mapping) => list.add(mapping)),
    );
    return isRead ? list : undefined;
  }

  /** By start, the resident bytes of the mappings that may hold a huge page. */
  private async largeSizes(process: JobProcess): Promise<Map<number, number>> {
    const sizes = new Map<number, number>();
    await this.readMaps(process, 'numa_maps', (text) => {
      for (const [start, { bytesByNode }] of parseNumaMaps(text)) {
        const bytes = sum(bytesByNode.values(), Number);
        if (bytes >= this.hugePageBytes) sizes.set(start, bytes);
      }
    });
    return sizes;
  }

  /** Returns whether the whole file was read. */
  private async readMaps(
    process: JobProcess,
    file: keyof typeof END_OF_WHOLE,
    parse: (records: string) => void,
  ): Promise<boolean> {
    const isSlow = (this.residentBytes(process) ?? 0) >= SLOW_TO_WALK_BYTES;
    try {
      for await (const text of readInPieces(
        `/proc/${memoryIdOf(process)}/${file}`,
        END_OF_WHOLE[file],
        isSlow,
      ))
        parse(text);
      return true;
    } catch (error) {
      return tolerate(`read the memory maps of process ${process.id}`, error) ?? false;
    }
  }

  spareBytes(node: number): number {
    const bytes = readNodeMemory('/', node);
    // Idle page cache is given up on demand, and fills every node of a machine that has been up for long.
    return (bytes('MemFree') ?? 0) + (bytes('Inactive(file)') ?? 0) - RESERVE * (bytes('MemTotal') ?? 0);
  }
}
