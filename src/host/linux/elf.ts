// The names in a 64-bit ELF file. It is opened for each read: a file that is kept open cannot be removed on NFS.
import { closeSync, constants, openSync, readSync } from 'node:fs';
import type { Range } from '../memory.js';
import { firstIndexWhere } from '../../util/collections.js';
import { tolerate } from '../../util/errors.js';

const MAGIC_OF_64_BITS = '7f454c460201';
const SEGMENT = { bytes: 56, load: 1, executable: 1, unwindTable: 0x6474e550 };
const SECTION = { bytes: 64, symbols: 2, dynamicSymbols: 11 };
const SYMBOL = { bytes: 24, object: 1, function: 2 };
/** The one encoding of `.eh_frame_hdr` that linkers write. */
const UNWIND_ENCODING = '011b033b';
/** About 700,000 symbols. A larger table is passed over. */
const MOST_TABLE_BYTES = 16 * 2 ** 20;
const MOST_NAME_BYTES = 1024;

/** Empty if the file cannot be read, and short if it ends sooner. */
function readBytes(path: string, offset: number, length: number): Buffer {
  let descriptor: number | undefined;
  try {
    if (length > MOST_TABLE_BYTES || !Number.isSafeInteger(offset)) return Buffer.alloc(0);
    descriptor = openSync(path, constants.O_RDONLY | constants.O_NONBLOCK);
    const bytes = Buffer.allocUnsafe(length);
    return bytes.subarray(0, readSync(descriptor, bytes, 0, length, offset));
  } catch (error) {
    return tolerate(`read the symbols of ${path}`, error) ?? Buffer.alloc(0);
  } finally {
    if (descriptor !== undefined) closeSync(descriptor);
  }
}

const wordAt = (bytes: Buffer, at: number): number =>
  bytes.readUInt32LE(at) + bytes.readUInt32LE(at + 4) * 2 ** 32;

const textAt = (bytes: Buffer, at: number): string =>
  bytes.toString('utf8', at, bytes.includes(0, at) ? bytes.indexOf(0, at) : undefined);

const placesIn = (table: Buffer, entryBytes: number): number[] =>
  Array.from({ length: Math.floor(table.length / entryBytes) }, (_, index) => index * entryBytes);

interface Part {
  readonly type: number;
  readonly offset: number;
  readonly bytes: number;
}

interface Headers {
  readonly segments: readonly (Part & { flags: number; address: number; memoryBytes: number })[];
  readonly sections: readonly (Part & { name: string; link: number })[];
}

function readHeaders(path: string): Headers {
  const head = readBytes(path, 0, 64);
  if (head.length < 64 || head.toString('hex', 0, 6) !== MAGIC_OF_64_BITS)
    return { segments: [], sections: [] };
  const segments = readBytes(path, wordAt(head, 32), head.readUInt16LE(56) * SEGMENT.bytes);
  const table = readBytes(path, wordAt(head, 40), head.readUInt16LE(60) * SECTION.bytes);
  const sections = placesIn(table, SECTION.bytes).map((at) => ({
    nameAt: table.readUInt32LE(at),
    type: table.readUInt32LE(at + 4),
    offset: wordAt(table, at + 24),
    bytes: wordAt(table, at + 32),
    link: table.readUInt32LE(at + 40),
  }));
  const { offset = 0, bytes = 0 } = sections[head.readUInt16LE(62)] ?? {};
  const names = readBytes(path, offset, bytes);
  return {
    segments: placesIn(segments, SEGMENT.bytes).map((at) => ({
      type: segments.readUInt32LE(at),
      flags: segments.readUInt32LE(at + 4),
      offset: wordAt(segments, at + 8),
      address: wordAt(segments, at + 16),
      bytes: wordAt(segments, at + 32),
      memoryBytes: wordAt(segments, at + 40),
    })),
    sections: sections.map((section) => ({ ...section, name: textAt(names, section.nameAt) })),
  };
}

/** The functions and variables that have a size, by address. Their names stay in the file until they are wanted. */
interface Symbols {
  readonly starts: Float64Array;
  readonly sizes: Float64Array;
  readonly nameOffsets: Float64Array;
  /** Set if they come from a separate file. */
  readonly debugPath?: string;
}

function readSymbols(path: string, { sections }: Headers, type: number): Symbols | undefined {
  const section = sections.find((one) => one.type === type);
  const names = section && sections[section.link];
  if (!section || !names) return undefined;
  const table = readBytes(path, section.offset, section.bytes);
  const isWanted = (at: number): boolean =>
    [SYMBOL.object, SYMBOL.function].includes(table[at + 4]! & 0xf) &&
    table.readUInt16LE(at + 6) !== 0 &&
    wordAt(table, at + 16) > 0;
  const places = placesIn(table, SYMBOL.bytes)
    .filter(isWanted)
    .sort((a, b) => wordAt(table, a + 8) - wordAt(table, b + 8));
  if (places.length === 0) return undefined;
  return {
    starts: Float64Array.from(places, (at) => wordAt(table, at + 8)),
    sizes: Float64Array.from(places, (at) => wordAt(table, at + 16)),
    nameOffsets: Float64Array.from(places, (at) => names.offset + table.readUInt32LE(at)),
  };
}

/** Distributions keep a stripped file's symbols under its build id. */
function readDebugSymbols(path: string, { sections }: Headers): Symbols | undefined {
  const note = sections.find(({ name }) => name === '.note.gnu.build-id');
  const id = note && readBytes(path, note.offset, note.bytes).toString('hex', 16);
  if (!id) return undefined;
  const debugPath = `/usr/lib/debug/.build-id/${id.slice(0, 2)}/${id.slice(2)}.debug`;
  const symbols = readSymbols(debugPath, readHeaders(debugPath), SECTION.symbols);
  return symbols && { ...symbols, debugPath };
}

/** Even a stripped file lists where its functions start, so that exceptions can unwind them. */
function readFunctionStarts(path: string, { segments }: Headers): Float64Array {
  const segment = segments.find(({ type }) => type === SEGMENT.unwindTable);
  const bytes = segment && readBytes(path, segment.offset, segment.bytes);
  if (!segment || bytes?.toString('hex', 0, 4) !== UNWIND_ENCODING) return new Float64Array();
  const table = bytes.subarray(12);
  return Float64Array.from(placesIn(table, 8), (at) => segment.address + table.readInt32LE(at));
}

export interface ElfSymbol extends Range {
  readonly name: string;
}

/** Addresses are the file's own, before it is loaded. */
export class ElfFile {
  private readonly headers: Headers;
  private symbols: Symbols | null | undefined;
  private functionStarts: Float64Array | undefined;
  private readonly found = new Map<number, ElfSymbol>();

  /** `path` may be changed to another that leads to the same file. */
  constructor(public path: string) {
    this.headers = readHeaders(path);
  }

  get hasLines(): boolean {
    return this.headers.sections.some(({ name }) => name === '.debug_line');
  }

  /** For a mapping that holds this offset in the file, and `bytes` after it. */
  addressOfCode(offset: number, bytes: number): number | undefined {
    // Mappings are whole pages, and lld lets the segments of a small file share one.
    const segment = this.headers.segments.findLast(
      (one) => one.type === SEGMENT.load && one.flags & SEGMENT.executable && one.offset < offset + bytes,
    );
    return segment && segment.address + offset - segment.offset;
  }

  holds(address: number): boolean {
    return this.headers.segments.some(
      (one) => one.type === SEGMENT.load && one.address <= address && address < one.address + one.memoryBytes,
    );
  }

  symbolAt(address: number): ElfSymbol | undefined {
    const { path, headers, found } = this;
    if (this.symbols === undefined)
      this.symbols =
        readSymbols(path, headers, SECTION.symbols) ??
        readDebugSymbols(path, headers) ??
        readSymbols(path, headers, SECTION.dynamicSymbols) ??
        null;
    if (!this.symbols) return undefined;
    const { starts, sizes, nameOffsets, debugPath = path } = this.symbols;
    const index = firstIndexWhere(starts, (start) => start > address) - 1;
    if (index < 0 || address >= starts[index]! + sizes[index]!) return undefined;
    if (!found.has(index)) {
      const name = textAt(readBytes(debugPath, nameOffsets[index]!, MOST_NAME_BYTES), 0);
      if (name) found.set(index, { name, start: starts[index]!, end: starts[index]! + sizes[index]! });
    }
    return found.get(index);
  }

  /** For code that has no symbol. It is the address itself if the file does not tell. */
  functionStartAt(address: number): number {
    const starts = (this.functionStarts ??= readFunctionStarts(this.path, this.headers));
    return starts[firstIndexWhere(starts, (start) => start > address) - 1] ?? address;
  }
}
