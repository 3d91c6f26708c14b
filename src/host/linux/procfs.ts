import { closeSync, existsSync, openSync, readFileSync, readlinkSync, readSync } from 'node:fs';
import { basename } from 'node:path';
import { codeOf } from '../../util/errors.js';
import { parseList } from '../topology/cpu-set.js';
import { AS_TEXT, field, numberedEntries, readText } from './files.js';

/** The files that a kernel may have been built without. */
export const KERNEL_HAS = {
  children: existsSync(`/proc/self/task/${process.pid}/children`),
  schedstat: existsSync('/proc/self/schedstat'),
};

export interface Stat {
  readonly name: string;
  readonly state: string;
  readonly parent: number;
  readonly threads: number;
  readonly faults: number;
  /** To a hundredth. */
  readonly runSeconds: number;
  /** That of the children that it has reaped. */
  readonly childSeconds: number;
  /** True from the start of its exit, which for a large process is long before its parent hears. */
  readonly isExiting: boolean;
  readonly isKernelThread: boolean;
  /** In clock ticks since boot. With the id, it names one thread for ever. */
  readonly startTime: number;
  /** Where its code and stack are, which changes on exec. Undefined during an exec, and once it has given up its memory. */
  readonly image: string | undefined;
  readonly cpu: number;
}

const TICKS_PER_SECOND = 100;
/** Among those that follow the name. */
const CPU_FIELD = 36;
const PF_EXITING = 4;
const PF_KTHREAD = 0x200000;

export function parseStat(text: string | undefined): Stat | undefined {
  // The name may hold spaces and brackets of its own.
  const nameEnd = text?.lastIndexOf(')') ?? -1;
  if (text === undefined || nameEnd < 0) return undefined;
  const fields = text.slice(nameEnd + 2).split(' ');
  if (fields.length <= CPU_FIELD) return undefined;
  return {
    name: text.slice(text.indexOf('(') + 1, nameEnd),
    state: fields[0]!,
    parent: Number(fields[1]),
    threads: Number(fields[17]),
    faults: Number(fields[7]),
    runSeconds: (Number(fields[11]) + Number(fields[12])) / TICKS_PER_SECOND,
    childSeconds: (Number(fields[13]) + Number(fields[14])) / TICKS_PER_SECOND,
    isExiting: (Number(fields[6]) & PF_EXITING) !== 0,
    isKernelThread: (Number(fields[6]) & PF_KTHREAD) !== 0,
    startTime: Number(fields[19]),
    image: fields[23] === '0' ? undefined : fields.slice(23, 26).join(),
    cpu: Number(fields[CPU_FIELD]),
  };
}

export const readStat = (pid: number): Stat | undefined => parseStat(readText(`/proc/${pid}/stat`));

export const threadsOf = (pid: number): number[] => numberedEntries(`/proc/${pid}/task`);

export const idsIn = (text: string | undefined): number[] => text?.match(/\d+/g)?.map(Number) ?? [];

/** A process, its parent, and so on, as far as they can be seen. */
export function* ancestry(pid: number): Generator<Stat & { id: number }> {
  for (let id = pid, stat; id > 0 && (stat = readStat(id)); id = stat.parent) yield { ...stat, id };
}

/** The strings of a process's cmdline or environ. Empty if they cannot be read. */
export function readStrings(pid: number, file: 'cmdline' | 'environ'): string[] {
  try {
    return readFileSync(`/proc/${pid}/${file}`, AS_TEXT).split('\0').slice(0, -1);
  } catch {
    return [];
  }
}

export const variableIn = (environment: readonly string[], name: string): string | undefined =>
  environment.find((entry) => entry.startsWith(`${name}=`))?.slice(name.length + 1);

/** The effective user id, which /proc/PID's own owner is not for an undumpable process. */
export function ownerOf(pid: number): number | undefined {
  const ids = field(readText(`/proc/${pid}/status`), 'Uid');
  return ids === undefined ? undefined : Number(ids.split('\t')[1]);
}

export function readResidentBytes(pid: number): number | undefined {
  const status = readText(`/proc/${pid}/status`);
  const kibibytes = parseInt(field(status, 'VmRSS') ?? '') + parseInt(field(status, 'HugetlbPages') ?? '0');
  return Number.isNaN(kibibytes) ? undefined : kibibytes * 1024;
}

function readLink(pid: number, name: string): string | undefined {
  try {
    return readlinkSync(`/proc/${pid}/${name}`);
  } catch {
    return undefined;
  }
}

/** Even if that file has been deleted or replaced since. */
export const executableOf = (pid: number): string | undefined =>
  readLink(pid, 'exe')?.replace(/ \(deleted\)$/, '');

export function programOf(pid: number): string | undefined {
  const path = executableOf(pid);
  return path && basename(path);
}

export const namespacesOfThisProcess = (): string =>
  ['pid', 'user'].map((kind) => readLink(process.pid, `ns/${kind}`)).join();

export const readsTerminal = (pid: number): boolean =>
  /^\/dev\/(pts\/|tty)/.test(readLink(pid, 'fd/0') ?? '');

export const ticksSinceBoot = (): number =>
  Math.floor(TICKS_PER_SECOND * parseFloat(readText('/proc/uptime') ?? '0'));

export const ageInSeconds = ({ startTime }: Stat): number =>
  (ticksSinceBoot() - startTime) / TICKS_PER_SECOND;

export function allowedIn(status: string | undefined, what: 'Cpus' | 'Mems'): number[] | undefined {
  const list = field(status, `${what}_allowed_list`);
  return list === undefined ? undefined : parseList(list);
}

export const readAllowed = (pid: number, what: 'Cpus' | 'Mems'): number[] | undefined =>
  allowedIn(readText(`/proc/${pid}/status`), what);

export function softLimit(name: 'open files' | 'locked memory'): number {
  const limit = new RegExp(`^Max ${name}\\s+(\\S+)`, 'm').exec(readText('/proc/self/limits') ?? '')?.[1];
  return limit === 'unlimited' ? Infinity : Number(limit ?? 0);
}

const ZERO = '0'.charCodeAt(0);
const SPACE = ' '.charCodeAt(0);
const END_OF_NAME = ')'.charCodeAt(0);
const BUFFER_BYTES = 4096;
const buffer = Buffer.allocUnsafe(BUFFER_BYTES);
let keptDescriptors = 0;
let mostKept: number | undefined;

/**
 * A procfs file that is read again and again. Keeping its descriptor makes a read six times cheaper; past
 * a quarter of the descriptor limit, files are opened for each read instead. Three quarters of those descriptors are
 * for the files that are read in every poll.
 */
export class ProcFile {
  private descriptor: number | undefined;

  constructor(
    private readonly path: string,
    private use: 'every poll' | 'now and then' = 'every poll',
  ) {}

  /** Undefined once the task is gone. Throws if it cannot be read for another reason. */
  read(): string | undefined {
    let text = '';
    // procfs fills the buffer to within one record unless the file has ended.
    for (let position = 0, bytes = BUFFER_BYTES; bytes > BUFFER_BYTES - 32; position += bytes) {
      bytes = this.fill(position);
      if (bytes < 0) return undefined;
      text += buffer.toString('utf8', 0, bytes);
    }
    return text;
  }

  /** For a line of whole numbers: fills `numbers` with the first ones, without making a string. False once the task is gone. */
  readNumbers(numbers: Float64Array): boolean {
    const bytes = this.fill(0);
    let count = 0;
    for (let at = 0, value = 0; at < bytes && count < numbers.length; at++) {
      const digit = buffer[at]! - ZERO;
      if (digit >= 0) value = 10 * value + digit;
      else {
        numbers[count++] = value;
        value = 0;
      }
    }
    return count === numbers.length;
  }

  /** For a stat file: `cpu` alone, without making a string, since each thread that may change domain is asked in every poll. */
  readCpu(): number | undefined {
    this.use = 'every poll';
    const bytes = this.fill(0);
    let at = bytes > 0 ? buffer.lastIndexOf(END_OF_NAME, bytes - 1) : -1;
    if (at < 0) return undefined;
    for (let field = -1; field < CPU_FIELD && at < bytes; at++) if (buffer[at] === SPACE) field++;
    let cpu: number | undefined;
    for (; at < bytes && buffer[at]! >= ZERO; at++) cpu = 10 * (cpu ?? 0) + buffer[at]! - ZERO;
    return cpu;
  }

  close(): void {
    if (this.descriptor === undefined) return;
    closeSync(this.descriptor);
    this.descriptor = undefined;
    keptDescriptors--;
  }

  private fill(position: number): number {
    let descriptor = this.descriptor;
    try {
      descriptor ??= this.open();
      return readSync(descriptor, buffer, 0, BUFFER_BYTES, position);
    } catch (error) {
      if (['ENOENT', 'ESRCH', 'EACCES', 'EPERM'].includes(codeOf(error) ?? '')) return -1;
      throw error;
    } finally {
      if (descriptor !== undefined && descriptor !== this.descriptor) closeSync(descriptor);
    }
  }

  private open(): number {
    const descriptor = openSync(this.path, 'r');
    mostKept ??= Math.floor(softLimit('open files') / 4) - 16;
    if (keptDescriptors < (this.use === 'every poll' ? mostKept : mostKept / 4)) {
      keptDescriptors++;
      this.descriptor = descriptor;
    }
    return descriptor;
  }
}
