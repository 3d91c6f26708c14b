// A process's code, as far as samples have led to it.
import { closeSync, fstatSync, openSync, readSync, constants } from 'node:fs';
import { Code, type ReadCode } from '../decode/code.js';
import type { Instruction, InstructionSet } from '../decode/instruction.js';
import type { Program } from '../decode/walk.js';
import type { Range } from '../memory.js';
import { firstIndexWhere, getOrAdd, sum } from '../../util/collections.js';
import { tolerate } from '../../util/errors.js';
import { readText } from './files.js';

/** A few MiB. Only a job that keeps running new code gets there. */
const MOST_INSTRUCTIONS = 10_000;

/** The most reads of a process's memory in one burst. Each is a system call. */
const MOST_DATA_READS = 1000;
/** Neighbours that are both smaller count as one. A process may have tens of thousands. */
const SMALL_MAPPING_BYTES = 2 ** 20;

export interface CodeMapping extends Range {
  readonly offset: number;
  /** Undefined for code that may change: generated at run time, or writable. */
  readonly file:
    | { readonly key: string; readonly inode: bigint; readonly path: string; readonly isDeleted: boolean }
    | undefined;
}

export interface Layout {
  readonly code: readonly CodeMapping[];
  /** The start and end of each readable mapping in turn, ascending. */
  readonly bounds: Float64Array;
  /** Where the mapping of malloc's small blocks begins. */
  readonly heap: number | undefined;
}

/** Reads /proc/PID/maps. */
export function parseLayout(text: string): Layout {
  const [code, bounds]: [CodeMapping[], number[]] = [[], []];
  let [wasSmall, heap] = [false, undefined as number | undefined];
  for (const [, from, to, access, offset, device, inode, path] of text.matchAll(
    /^([\da-f]+)-([\da-f]+) (r...) ([\da-f]+) (\S+) (\d+) *(.*)$/gm,
  )) {
    const [start, end] = [parseInt(from!, 16), parseInt(to!, 16)];
    const isSmall = end - start < SMALL_MAPPING_BYTES;
    if (isSmall && wasSmall && bounds.at(-1) === start) bounds[bounds.length - 1] = end;
    else bounds.push(start, end);
    wasSmall = isSmall;
    if (path === '[heap]') heap = start;
    if (access![2] !== 'x') continue;
    const isFixed = access === 'r-xp' && inode !== '0' && !/^\/(memfd:|dev\/|SYSV)/.test(path!);
    // A slice of the text would keep all of it in memory.
    const key = Buffer.from(`${device} ${inode} ${path}`).toString();
    const [, name, deleted] = /^(.*?)( \(deleted\))?$/.exec(key.slice(-path!.length))!;
    const file = isFixed
      ? { key, inode: BigInt(inode!), path: name!, isDeleted: deleted !== undefined }
      : undefined;
    code.push({ start, end, offset: parseInt(offset!, 16), file });
  }
  return { code, bounds: Float64Array.from(bounds), heap };
}

export function mappingAt({ bounds }: Layout, address: number): Range | undefined {
  const after = firstIndexWhere(bounds, (bound) => bound > address);
  return after % 2 === 1 ? { start: bounds[after - 1]!, end: bounds[after]! } : undefined;
}

export const readLayout = (pid: number): Layout => parseLayout(readText(`/proc/${pid}/maps`) ?? '');

/** The decoded code of files, which all of a job's processes share. */
export class CodeLibrary {
  private readonly files = new Map<string, Code>();

  constructor(readonly set: InstructionSet) {}

  of(key: string): Code {
    if (sum(this.files.values(), ({ size }) => size + 1) > MOST_INSTRUCTIONS) this.files.clear();
    return getOrAdd(this.files, key, () => new Code(this.set));
  }
}

interface OpenMapping extends Range {
  readonly code: Code;
  readonly read: ReadCode;
  /** What turns an address into an offset in the code. */
  readonly shift: number;
}

/** For the samples of one burst. It must be closed. */
export class CodeReader implements Program {
  /** Whether a sample has led outside the layout, which may then be out of date. */
  hasMissed = false;
  private readsLeft = MOST_DATA_READS;
  private readonly mappings: OpenMapping[] = [];
  private readonly descriptors = new Map<string, number | undefined>();

  constructor(
    private readonly pid: number,
    private readonly layout: Layout,
    private readonly library: CodeLibrary,
  ) {}

  at(position: number): Instruction | undefined {
    const mapping = this.mappingAt(position);
    return mapping?.code.at(position + mapping.shift, mapping.read);
  }

  before(position: number): Instruction | undefined {
    const mapping = this.mappingAt(position);
    return mapping?.code.before(position + mapping.shift, mapping.read);
  }

  isMapped(address: number): boolean {
    return mappingAt(this.layout, address) !== undefined;
  }

  read(address: number, bytes: number): bigint | undefined {
    if (!this.isMapped(address) || this.readsLeft-- <= 0) return undefined;
    const value = this.readFile('mem', undefined, address, bytes);
    return value?.length === bytes
      ? value.reduceRight((all, byte) => (all << 8n) | BigInt(byte), 0n)
      : undefined;
  }

  endOfArray(address: number): number | undefined {
    const { start = NaN, end } = mappingAt(this.layout, address) ?? {};
    const { heap = NaN } = this.layout;
    return start <= heap && heap < end! ? undefined : end;
  }

  close(): void {
    for (const descriptor of this.descriptors.values()) if (descriptor !== undefined) closeSync(descriptor);
  }

  private mappingAt(position: number): OpenMapping | undefined {
    for (const mapping of this.mappings)
      if (mapping.start <= position && position < mapping.end) return mapping;
    const found = this.layout.code.find(({ start, end }) => start <= position && position < end);
    if (!found) return void (this.hasMissed = true);
    const { start, end, file } = found;
    const shift = found.offset - start;
    // The file comes first, because Yama may refuse the memory to a process that is no ancestor, and logs that.
    const read: ReadCode = (offset, length) =>
      (file && this.readFile(`root${file.path}`, file.inode, offset, length)) ??
      this.readFile('mem', undefined, offset - shift, length);
    const code = file ? this.library.of(file.key) : new Code(this.library.set);
    return this.mappings[this.mappings.push({ start, end, code, read, shift }) - 1];
  }

  private readFile(
    name: string,
    inode: bigint | undefined,
    position: number,
    length: number,
  ): Uint8Array | undefined {
    if (!this.descriptors.has(name)) this.descriptors.set(name, this.open(name, inode));
    const descriptor = this.descriptors.get(name);
    if (descriptor === undefined || position < 0 || !Number.isSafeInteger(position)) return undefined;
    const bytes = new Uint8Array(length);
    try {
      return bytes.subarray(0, readSync(descriptor, bytes, 0, length, position));
    } catch (error) {
      return tolerate(`read the code of process ${this.pid}`, error);
    }
  }

  private open(name: string, inode: bigint | undefined): number | undefined {
    try {
      const descriptor = openSync(`/proc/${this.pid}/${name}`, constants.O_RDONLY | constants.O_NONBLOCK);
      // Another file may have taken its name since the layout was read.
      if (inode === undefined || fstatSync(descriptor, { bigint: true }).ino === inode) return descriptor;
      closeSync(descriptor);
    } catch (error) {
      tolerate(`open the code of process ${this.pid}`, error);
    }
    return undefined;
  }
}
