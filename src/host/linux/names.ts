// Names the addresses of a process, by the files that it has mapped.
import { basename } from 'node:path';
import type { Range } from '../memory.js';
import { getOrAdd } from '../../util/collections.js';
import type { CodeMapping, Layout } from './code-map.js';
import { demangle } from './demangle.js';
import { ElfFile, type ElfSymbol } from './elf.js';
import { executableOf } from './procfs.js';

const MOST_FILES = 64;
/** Where memset and memcpy are. */
const C_LIBRARY = /^(libc[.-]|libintlc|libirc)/;
const COPYING = /^_*(intel_\w*)?mem(set|cpy|move)/;

export interface CodePlace {
  readonly name: string;
  /** The name of the program or library. */
  readonly file: string;
  /** Set if that has debug information: the instruction, by its address in the file. */
  readonly instruction?: { readonly path: string; readonly inode: bigint; readonly address: number };
}

const FILELESS: CodePlace = { name: 'generated code', file: '-' };

/** What has been read of a job's files, which its processes share. */
export class NameCache {
  readonly files = new Map<string, ElfFile>();
  readonly demangled = new WeakMap<ElfSymbol, string>();
}

/** For one process, while it has this layout. */
export class Names {
  private executable: string | undefined;

  constructor(
    private readonly pid: number,
    readonly layout: Layout,
    private readonly cache: NameCache,
  ) {}

  isCode(address: number): boolean {
    return this.mappingOf(address) !== undefined;
  }

  /** Whether code there only does what its caller asks, so that the caller is the one to name. */
  isCopying(address: number): boolean {
    const { name, file } = this.codeAt(address);
    return C_LIBRARY.test(file) || COPYING.test(name);
  }

  codeAt(site: number): CodePlace {
    const mapping = this.mappingOf(site);
    if (!mapping?.file) return FILELESS;
    const { elf, shift } = this.load(mapping);
    const [{ path, inode }, address] = [mapping.file, site - shift];
    const [file, symbol] = [basename(path), elf.symbolAt(address)];
    return {
      name: symbol ? this.nameOf(symbol) : `${file}+0x${elf.functionStartAt(address).toString(16)}`,
      file,
      instruction: elf.hasLines ? { path, inode, address } : undefined,
    };
  }

  /** A file's variables follow its code. */
  globalAt(address: number): (Range & { readonly name: string }) | undefined {
    const mapping = this.layout.code.findLast(({ start, file }) => file && start <= address);
    if (!mapping) return undefined;
    const { elf, shift } = this.load(mapping);
    const symbol = elf.holds(address - shift) ? elf.symbolAt(address - shift) : undefined;
    return symbol && { name: this.nameOf(symbol), start: symbol.start + shift, end: symbol.end + shift };
  }

  private mappingOf(address: number): CodeMapping | undefined {
    return this.layout.code.find(({ start, end }) => start <= address && address < end);
  }

  private nameOf(symbol: ElfSymbol): string {
    return getOrAdd(this.cache.demangled, symbol, () => demangle(symbol.name));
  }

  /** `shift` is how far the file was moved when it was loaded. */
  private load({ start, end, offset, file }: CodeMapping): { elf: ElfFile; shift: number } {
    const { files } = this.cache;
    // By way of the process, which may be in a container. Its program can be read even after a rebuild has replaced it.
    const isProgram = file!.path === (this.executable ??= executableOf(this.pid) ?? '');
    const path = `/proc/${this.pid}/${isProgram ? 'exe' : file!.isDeleted ? 'gone' : `root${file!.path}`}`;
    if (files.size >= MOST_FILES && !files.has(file!.key)) files.clear();
    const elf = getOrAdd(files, file!.key, () => new ElfFile(path));
    elf.path = path;
    return { elf, shift: start - (elf.addressOfCode(offset, end - start) ?? offset) };
  }
}
